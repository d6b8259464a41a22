/* What is known about each page, found by address without a lock.
 *
 * Invariants (the debug build asserts them as claims end, and pager_check over all pages):
 *  1. Only the thread that set BUSY changes a page's mapping, record or CONTENT bits.
 *  2. A page that is not RESIDENT has its contents in the store, or else is all zeros.
 *     So has a resident one that is not DIRTY, and writes to it fault.
 *  3. A resident page that is not BUSY is known to the policy or else PARKED, never both.
 *  4. A pinned or HELD page is never claimed for eviction, cleaning or hiding.
 *  5. A chunk, once made, is never freed, and its states agree with the region tree. */
#ifndef USERSWAP_PAGER_PAGE_PAGE_H
#define USERSWAP_PAGER_PAGE_PAGE_H

#include "engine/engine.h"
#include "policy/policy.h"
#include "store/store.h"

typedef uint32_t page_state;

enum {
    /* Copied from the region. The lowest three are the program's PROT_ bits. */
    PAGE_PROT = PROT_READ | PROT_WRITE | PROT_EXEC,
    PAGE_MAPPED = 1 << 3,
    PAGE_FILE = 1 << 4,
    PAGE_HELD = 1 << 5, /* locked, or a stack */
    PAGE_ATTRIBUTES = PAGE_PROT | PAGE_MAPPED | PAGE_FILE | PAGE_HELD,
    PAGE_PLAIN = PAGE_MAPPED | PROT_READ | PROT_WRITE,

    PAGE_RESIDENT = 1 << 6,
    PAGE_DIRTY = 1 << 7,
    PAGE_HIDDEN = 1 << 8, /* closed, to see the next reference */
    PAGE_CONTENT = PAGE_RESIDENT | PAGE_DIRTY | PAGE_HIDDEN,
    PAGE_SETTLED = PAGE_ATTRIBUTES | PAGE_CONTENT, /* all that the claimer decides */

    PAGE_BUSY = 1 << 9,
    PAGE_IN_FLIGHT = 1 << 10, /* busy, and any thread may finish its transfer */
    PAGE_WAITERS = 1 << 11,
    PAGE_PARKED = 1 << 12, /* taken from the policy while pinned; changes under room.lock */

    PAGE_PIN = 1 << 16, /* the upper half counts pins; a full count sticks */
};
#define PAGE_PINS (~(page_state)(PAGE_PIN - 1))
#define PAGE_FIXED (PAGE_PINS | PAGE_HELD)

#define STAMP_PAGES 4

struct chunk {
    struct policy_node nodes[CHUNK_PAGES]; /* first: the policy's directory leads here too */
    _Atomic page_state states[CHUNK_PAGES];
    struct store_record records[CHUNK_PAGES];
    uint32_t stamps[CHUNK_PAGES / STAMP_PAGES]; /* thrashing.c */
    struct store_file *file; /* of its PAGE_FILE pages; such regions start on a chunk */
    page_t file_start;
    uint32_t burst_start, burst_faults; /* stream.c's, as is the next */
    bool probed;
    _Atomic uint32_t resident;
    _Atomic bool huge;       /* probably one huge page; only a hint */
    _Atomic bool marked;     /* its absent pages have guard markers; a hint too */
    _Atomic bool opened;     /* some of them may be open; likewise */
    _Atomic bool lent;       /* loan.h */
    _Atomic uint8_t recalls; /* of loans, and loads since the last */
    _Atomic uint16_t scattered_loads;
    _Atomic bool unmerged;     /* has a mapping of its own, left by a carrier */
    _Atomic uint8_t history[]; /* working_set.c's, for each page, if that is in use */
};

_Static_assert(sizeof(struct chunk) + CHUNK_PAGES + 64 <= 32 * CHUNK_PAGES,
               "32 bytes of metadata a page");
_Static_assert(CHUNK_BITS == NODE_BLOCK_BITS, "a chunk is one block of nodes");

#define ARENA_PAGES ((page_t)(ARENA_BYTES >> PAGE_BITS))
#define LEAF_CHUNKS (1U << NODE_LEAF_BITS)

extern struct node_directory page_directory;

static inline page_t page_at(const void *address)
{
    return (page_t)(arena_offset(address) >> PAGE_BITS);
}

static inline char *page_address(page_t page)
{
    return (char *)(ARENA_START + ((uintptr_t)page << PAGE_BITS));
}

static inline uint32_t page_index(page_t page)
{
    return page & (CHUNK_PAGES - 1);
}

static inline page_t chunk_start(page_t page)
{
    return page - page_index(page);
}

static inline page_t chunk_end(page_t page)
{
    return chunk_start(page) + CHUNK_PAGES;
}

/* NULL until something in the chunk has been touched, and outside the arena. */
static inline struct chunk *chunk_find(page_t page)
{
    if (page >= ARENA_PAGES)
        return NULL;
    struct policy_node *_Atomic *leaf = page_directory.leaves[(page >> CHUNK_BITS) / LEAF_CHUNKS];
    return leaf ? (struct chunk *)leaf[(page >> CHUNK_BITS) % LEAF_CHUNKS] : NULL;
}

/* This and all below but page_peek are for pages whose chunk exists. */
static inline struct chunk *chunk_of(page_t page)
{
    return (struct chunk *)node_of(&page_directory, chunk_start(page));
}

static inline _Atomic page_state *state_of(page_t page)
{
    return &chunk_of(page)->states[page_index(page)];
}

static inline struct store_record *record_of(page_t page)
{
    return &chunk_of(page)->records[page_index(page)];
}

static inline page_state page_peek(page_t page)
{
    return chunk_find(page) ? *state_of(page) : 0;
}

static inline bool state_allows(page_state state, enum access access)
{
    static const page_state needs[] = {[ACCESS_READ] = PAGE_PROT, /* each implies reading */
                                       [ACCESS_WRITE] = PROT_WRITE,
                                       [ACCESS_EXECUTE] = PROT_EXEC};
    return (state & PAGE_MAPPED) && (state & needs[access]);
}

/* Whether an allowed access would go through now. */
static inline bool state_is_ready(page_state state, enum access access)
{
    const page_state needed = PAGE_RESIDENT | (access == ACCESS_WRITE ? PAGE_DIRTY : 0);
    return (state & (needed | PAGE_HIDDEN | PAGE_BUSY)) == needed;
}

static inline struct view state_view(page_state state)
{
    struct view view = {(int)(state & PAGE_PROT), ABSENT};
    if (state & PAGE_HIDDEN)
        view.presence = HIDDEN;
    else if (state & PAGE_RESIDENT)
        view.presence = state & PAGE_DIRTY ? DIRTY : CLEAN;
    return view;
}

/* Whether a page has contents in the store, rather than all zeros. A hint unless it is claimed. */
static inline bool page_is_stored(page_t page)
{
    return (*state_of(page) & PAGE_FILE) || store_holds(record_of(page));
}

/* A claimed page as the store knows it, with its contents at `data`. */
struct store_page page_for_store(page_t page, void *data);

/* Makes an empty chunk, which chunk_publish lets others find. Both need the map lock. */
struct chunk *chunk_create(page_t page);
void chunk_publish(page_t page, struct chunk *chunk);

/* The first page in [page, end) whose chunk exists, or `end`. */
page_t chunk_next(page_t page, page_t end);

/* Sets BUSY if it was clear and (state & mask) == value. */
bool page_try_claim(page_t page, page_state mask, page_state value);

/* Claims pages from this one on, before `end`, while their settled state is that. Returns how many.
 */
uint32_t pages_try_claim_run(page_t page, page_t end, page_state settled);

/* How many pages from this one, before `end` and in its chunk, agree under `mask`. */
uint32_t pages_alike(page_t page, page_t end, page_state mask);

/* engine_change for claimed pages. */
int pages_change(page_t page, uint32_t count, page_state from, page_state to);

/* Likewise, for as many pages from the first as the kernel has mappings for. Returns that number;
 * if it is short, `error` says why and the rest keep their protection. */
uint32_t pages_change_some(page_t page, uint32_t count, page_state from, page_state to, int *error);

/* Hides claimed pages, if the kernel will, and ends the claim. Returns whether it hid them all. */
bool pages_hide(page_t page, uint32_t count, page_state settled);

/* Ends the claim, with `settled` as the pages' new PAGE_SETTLED bits. */
void pages_release(page_t page, uint32_t count, page_state settled);

/* Has the waiters of a claimed page come and finish its transfer. */
void page_mark_in_flight(page_t page);

/* Has them look again. */
void page_wake(page_t page);

/* A pin keeps the page from being evicted once it is resident. Both return the state before. After
 * the second, a PARKED page must go to resident_unpark. */
page_state page_pin(page_t page);
page_state page_unpin(page_t page);

#endif
