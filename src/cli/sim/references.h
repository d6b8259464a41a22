/* A trace or a reference string in memory, in the form that the simulator runs on. Pages are
 * renamed to small ids, which keep their parity; a page that is freed and used again gets a new
 * one. */
#ifndef USERSWAP_CLI_SIM_REFERENCES_H
#define USERSWAP_CLI_SIM_REFERENCES_H

#include <stdio.h>

#include "base/text.h"
#include "policy/policy.h"
#include "stats/trace_format.h"

#define MAX_REFERENCES (UINT32_C(1) << 29)

enum use {
    USE_READ,
    USE_WRITE,
    USE_FREE,
};

typedef uint32_t reference_t;

static inline page_t reference_id(reference_t reference)
{
    return reference >> 2;
}

static inline enum use reference_use(reference_t reference)
{
    return (enum use)(reference & 3);
}

/* The state of a recorded program just before the reference at `position`. */
struct moment {
    uint32_t position;
    uint64_t time_us, faults; /* since the start */
    uint64_t live_pages;      /* used and not freed */
    uint64_t resident_pages, lorm_pages, working_pages;
};

/* What only a recorded trace has. */
struct recording {
    char program[TRACE_NAME_BYTES], engine[TRACE_NAME_BYTES], policy[TRACE_NAME_BYTES];
    uint32_t version, pid;
    bool fast, finished;
    uint64_t base_address;
    uint64_t faults, pages_loaded, stalled_us;
    uint64_t lorm_pages;                 /* the largest in force */
    uint64_t store[TRACE_STORE_FIGURES]; /* over the whole run; zeros in version 1 */
    struct moment *moments;
    size_t moment_count;
};

struct page_slot {
    uint64_t page;
    uint32_t id_plus_one; /* 0 once the page has been freed */
    bool used;
};

/* All zeros is empty. */
struct references {
    reference_t *items;
    uint16_t *runs; /* for each item, how many pages came with it; NULL if always one */
    uint32_t length;
    uint32_t accesses; /* the items that are not USE_FREE */
    uint32_t distinct, live, peak_live;
    uint32_t id_limit; /* every id is below this */
    uint64_t *pages;   /* the page that each id first stood for */
    uint64_t page_bytes;
    bool recorded;
    struct recording recording;
    char error[400];

    uint16_t run; /* for the items being added; 0 throughout if there are no runs */
    size_t item_room, page_room;
    uint32_t ids_given[2]; /* even, odd */
    struct page_slot *slots;
    size_t slot_count, slots_used;
};

/* The share of one of the program's faults that a miss at this position stands for. */
static inline double references_weight(const struct references *references, uint32_t position)
{
    return references->runs ? 1.0 / references->runs[position] : 1;
}

/* Every reference to about one page in `rate`, chosen by a hash. */
void references_sample(struct references *sample, const struct references *all, uint32_t rate);

/* For the readers. */
bool references_add(struct references *references, uint64_t page, enum use use);
void references_prefetch(const struct references *references, uint64_t page);
bool references_move(struct references *references, uint64_t from, uint64_t to);
bool references_free_all(struct references *references);
bool references_fail(struct references *references, const char *format, ...) PRINTF_LIKE(2);

/* Frees what only adding references needs. */
void references_finish(struct references *references);
void references_release(struct references *references);

#endif
