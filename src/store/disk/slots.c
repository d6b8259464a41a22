#include "store/disk/slots.h"

#include <signal.h>

#include "base/config.h"
#include "base/log.h"
#include "base/reserve.h"
#include "os/forever.h"
#include "os/lock.h"
#include "os/os.h"
#include "stats/stats.h"
#include "store/disk/lease.h"
#include "store/disk/swapfile.h"

/* One process's swap file, as seen from here. */
struct generation {
    struct store_file file;
    struct own_fd lease; /* held while we need an ancestor's file */
    slot_t first;
    uint32_t in_use; /* by our pages */
    struct generation *older;
};

static struct lock lock = {
    .rank = LOCK_SLOTS}; /* guards all below; slots_locate reads only what a fork alone changes */
static struct generation original = {.first = 1};
static struct generation *own = &original;
static struct generation *next_own; /* set aside for a child */
static struct bitmap used;
static uint32_t length;                   /* slots of our file that were ever handed out */
static uint32_t lowest_free;              /* none below it is free */
static uint32_t missing_run = UINT32_MAX; /* the last search found no free run this long */
static uint32_t freed_since_search;
static bool exited;

static struct generation *generation_of(slot_t slot)
{
    struct generation *generation = own;
    while (slot < generation->first)
        generation = generation->older;
    return generation;
}

struct store_file *slots_locate(slot_t slot, uint32_t *index)
{
    struct generation *const generation = generation_of(slot);
    *index = slot - generation->first;
    return &generation->file;
}

static void release(slot_t slot)
{
    struct generation *const generation = generation_of(slot);
    generation->in_use--;
    if (generation == own) {
        bitmap_put(&used, slot - own->first, false);
        lowest_free = MIN(lowest_free, slot - own->first);
        /* Searching after every release would cost a scan for each page. */
        if (++freed_since_search >= missing_run)
            missing_run = UINT32_MAX;
    } else if (generation->in_use == 0 && fd_table_is_ours()) {
        fd_close(&generation->file.fd);
        fd_close(&generation->lease);
    }
}

void slots_release(slot_t *slots, uint32_t count)
{
    lock_acquire(&lock);
    for (uint32_t i = 0; i < count; i++) {
        if (slots[i] != NO_SLOT)
            release(slots[i]);
        slots[i] = NO_SLOT;
    }
    lock_release(&lock);
}

bool slots_is_taken(slot_t slot)
{
    return slot >= own->first ? bitmap_test(&used, slot - own->first)
                              : generation_of(slot)->in_use != 0;
}

uint64_t slots_in_use(void)
{
    uint64_t total = 0;
    for (const struct generation *generation = own; generation; generation = generation->older)
        total += generation->in_use;
    return total;
}

static uint32_t find(uint32_t from, uint32_t end, bool taken)
{
    return bitmap_find(&used, &lease_frozen, from, end, taken);
}

/* The start of the lowest run of `count` free slots, or `length`. */
static uint32_t find_run(uint32_t count)
{
    if (count >= missing_run)
        return length;
    for (uint32_t start = lowest_free; length - start >= count;) {
        const uint32_t end = find(start, start + count, true);
        if (end == start + count)
            return start;
        start = find(end, length, false);
    }
    missing_run = count;
    freed_since_search = 0;
    return length;
}

static uint32_t most_slots(void)
{
    return (uint32_t)MIN(config.max_swap / PAGE_BYTES, UINT32_MAX - CHUNK_PAGES - own->first);
}

/* The size to which the file may grow for the sake of speed alone. */
static uint32_t spare_limit(void)
{
    return (uint32_t)MIN(stats->peak_managed_bytes / PAGE_BYTES, most_slots());
}

static int open_file(void)
{
    if (fd_is_open(&own->file.fd))
        return 0;
    const int error = fd_table_is_ours() ? swapfile_create(&own->file) : -EAGAIN;
    if (exited)
        swapfile_remove(&own->file);
    return error;
}

void slots_prepare(void)
{
    lock_acquire(&lock);
    open_file(); /* the first write tries again, and reports the error */
    lock_release(&lock);
}

static int grow(uint32_t count, bool sparingly)
{
    if (!bitmap_reserve(&used, (size_t)length + count))
        return -ENOMEM;
    sparingly |= stats->packed_bytes != 0; /* or a few pages that did not shrink would double it */
    const int error =
        swapfile_reserve(&own->file, length + count,
                         sparingly ? MIN(spare_limit(), length + length / 32) : spare_limit());
    if (!error)
        length += count;
    return error;
}

/* Finds up to *count free slots in a row. */
static int find_or_grow(uint32_t *start, uint32_t *count, bool sparingly)
{
    lowest_free = find(lowest_free, length, false);
    if (config.tuning.batches && lowest_free < length) {
        *start = find_run(*count);
        if (*start < length)
            return 0;
        const bool mostly_full = own->in_use >= length / 2;
        if (mostly_full && length + *count <= spare_limit() && grow(*count, sparingly) == 0)
            return 0;
    }
    *start = lowest_free;
    if (lowest_free < length) {
        *count = find(*start, MIN(*start + *count, length), true) - *start;
        return 0;
    }
    *count = MIN(*count, most_slots() - length);
    const int error = open_file();
    if (error)
        return error;
    return *count ? grow(*count, sparingly) : -EDQUOT;
}

static void collect_leases(void)
{
    if (lease_collect()) {
        lowest_free = 0;
        missing_run = UINT32_MAX;
    }
}

static bool is_writable(slot_t slot)
{
    return slot >= own->first && !bitmap_test(&lease_frozen, slot - own->first);
}

bool slots_are_writable(const slot_t *slots, uint32_t count)
{
    lock_acquire(&lock);
    bool writable = true;
    for (uint32_t i = 0; writable && i < count; i++)
        writable = is_writable(slots[i]);
    lock_release(&lock);
    return writable;
}

static slot_t take_slot(uint32_t index)
{
    bitmap_put(&used, index, true);
    own->in_use++;
    return own->first + index;
}

slot_t slots_find_row(uint32_t count, bool take)
{
    lock_acquire(&lock);
    collect_leases();
    const uint32_t start = find_run(count);
    const bool found = start < length || (length + count <= spare_limit() && open_file() == 0 &&
                                          (!take || grow(count, false) == 0));
    for (uint32_t i = 0; found && take && i < count; i++)
        take_slot(start + i);
    lock_release(&lock);
    return found ? own->first + start : NO_SLOT;
}

int slots_assign(slot_t *slots, uint32_t count, enum slots_wish wish)
{
    lock_acquire(&lock);
    collect_leases();
    uint32_t missing = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (slots[i] != NO_SLOT && (wish == SLOTS_REGROUPED || !is_writable(slots[i]))) {
            release(slots[i]);
            slots[i] = NO_SLOT;
        }
        missing += slots[i] == NO_SLOT;
    }
    int error = 0;
    for (slot_t *next = slots; missing > 0 && !error;) {
        uint32_t start = 0, found = missing;
        error = find_or_grow(&start, &found, wish == SLOTS_SPARINGLY);
        for (uint32_t i = 0; !error && i < found; i++, missing--) {
            while (*next != NO_SLOT)
                next++;
            *next = take_slot(start + i);
        }
    }
    lock_release(&lock);
    return error;
}

void slots_before_fork(void)
{
    collect_leases();
    if (own->in_use == 0)
        return;
    lease_before_fork(&used);
    if (!next_own && !reserve_obtain(next_own = os_alloc_forever(sizeof *next_own)))
        log_fatal(SIGABRT, "no memory to prepare for fork");
}

void slots_after_fork(bool in_child)
{
    if (!in_child) {
        lease_in_parent();
        return;
    }
    swapfile_disown();
    lease_in_child(own->in_use ? &own->lease : NULL);
    if (own->in_use) {
        own->file.name = "the swap file of a parent process";
        *next_own = (struct generation){.first = own->first + length, .older = own};
        own = next_own;
        next_own = NULL;
    } else {
        fd_close(&own->file.fd);
    }
    bitmap_free(&used);
    length = lowest_free = 0;
    missing_run = UINT32_MAX;
}

void slots_exit(void)
{
    lock_acquire(&lock);
    exited = true;
    swapfile_remove(&own->file);
    lock_release(&lock);
}
