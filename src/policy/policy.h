/* Replacement policies: which resident page goes next. A policy makes no system call, allocates
 * nothing and takes no lock, so the pager and the simulator run the same code. */
#ifndef USERSWAP_POLICY_POLICY_H
#define USERSWAP_POLICY_POLICY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef uint32_t page_t; /* below 2^31 */
#define NO_PAGE UINT32_MAX

/* What a policy may keep about a page, resident or not. All zeros: it knows nothing of it. */
struct policy_node {
    page_t prev, next;
    uint8_t queue; /* 1 + the index of the queue that holds the page, or 0 */
    uint8_t count, flags;
    uint8_t references; /* seen since the policy last looked */
};

/* Nodes come in blocks of 512 that the host provides before it names a page in one. */
#define NODE_BLOCK_BITS 9
#define NODE_LEAF_BITS 11
struct node_directory {
    struct policy_node *_Atomic *_Atomic leaves[1U << (31 - NODE_BLOCK_BITS - NODE_LEAF_BITS)];
};

static inline struct policy_node *node_of(const struct node_directory *directory, page_t page)
{
    const uint32_t block = page >> NODE_BLOCK_BITS;
    return directory->leaves[block >> NODE_LEAF_BITS][block & ((1U << NODE_LEAF_BITS) - 1)] +
           (page & ((1U << NODE_BLOCK_BITS) - 1));
}

/* What one run of the pageout daemon did, in pages. */
struct policy_run {
    bool periodic; /* rather than under pressure */
    uint64_t active_scanned, inactive_scanned;
    uint64_t deactivated, reactivated, freed, flushed;
    uint64_t rescued; /* from the free queue, since the run before */
};

/* What a policy may ask of the pager or the simulator. */
struct policy_host {
    /* The pager reports a reference only to a page that was watched since its last report. The
     * simulator reports every reference, and sets this to NULL. */
    void (*watch)(void *context, page_t page);
    bool (*is_dirty)(void *context, page_t page);
    void (*flush)(void *context, page_t page); /* asks that a dirty page be cleaned soon */
    void *context;
    void (*report)(void *context, const struct policy_run *run); /* may be NULL */
};

/* A ring: the rear is the page before the front. */
struct policy_queue {
    page_t front; /* meaningless while the length is 0 */
    uint32_t length;
};

/* Each policy uses those it needs. The resident ones come coldest first. */
enum queue_id {
    QUEUE_FREE,
    QUEUE_INACTIVE,
    QUEUE_NEW,
    QUEUE_ACTIVE,
    QUEUE_GHOST, /* evicted, but remembered */
    POLICY_QUEUES,
};

struct policy {
    const struct policy_class *class;
    const struct node_directory *nodes;
    struct policy_host host;
    uint32_t capacity;   /* frames; the host may change it at any time */
    uint32_t read_ahead; /* from the host: so many of the newest pages may await their first use */
    struct policy_queue queues[POLICY_QUEUES];
    struct policy_run run;    /* what the daemon has not reported yet */
    uint32_t taken_since_run; /* frames */
};

struct policy_class {
    const char *name;
    /* The page became resident. The access that loaded it is not reported separately. */
    void (*admit)(struct policy *policy, page_t page);
    /* A reference to an admitted page. NULL if the policy has no use for them. */
    void (*touch)(struct policy *policy, page_t page);
    /* Chooses an admitted page and lets go of it; NO_PAGE only if there is none. */
    page_t (*evict)(struct policy *policy);
    /* Forgets a page, whether it is admitted, only remembered, or unknown. */
    void (*remove)(struct policy *policy, page_t page);
    /* The daemon's periodic run. NULL if the policy has none. */
    void (*scan)(struct policy *policy);
};

/* The nodes must all be zero, as they are once policy_drain has returned NO_PAGE. */
void policy_init(struct policy *policy, const struct policy_class *class,
                 const struct node_directory *nodes, struct policy_host host, uint32_t capacity);

/* How many pages are admitted. */
uint32_t policy_resident(const struct policy *policy);

/* Removes and returns admitted pages, coldest first, without asking anything of the host. */
page_t policy_drain(struct policy *policy);

#endif
