#include "pager/space/region.h"

#include <signal.h>

#include "base/log.h"
#include "os/forever.h"
#include "os/lock.h"
#include "pager/page/barrier.h"
#include "stats/stats.h"

struct tree region_tree;
static struct lock lock = {.rank = LOCK_REGIONS};
static struct span *spare; /* linked through child[0] */
static uint32_t spare_count;

void region_lock(void)
{
    barrier_enter();
    lock_acquire(&lock);
}

void region_unlock(void)
{
    lock_release(&lock);
    barrier_leave();
}

struct region *region_in(page_t page, page_t end)
{
    struct span *const span = page < end ? tree_find(&region_tree, page) : NULL;
    return span && span->start < end ? (struct region *)span : NULL;
}

page_state region_page_attributes(const struct region_attributes *is)
{
    if (is->kind == REGION_FOREIGN)
        return 0;
    return PAGE_MAPPED | (page_state)is->prot | (is->file ? PAGE_FILE : 0) |
           (is->traits & (TRAIT_LOCKED | TRAIT_STACK) ? PAGE_HELD : 0);
}

static void recycle(struct span *span)
{
    span->child[0] = spare;
    spare = span;
    spare_count++;
}

bool region_reserve(uint32_t count)
{
    while (spare_count < count) {
        struct region *const region = os_alloc_forever(sizeof *region);
        if (!region)
            return false;
        stats->metadata_bytes += sizeof *region;
        recycle(&region->span);
    }
    return true;
}

/* `sign` is 1 or -1. */
static void count_bytes(const struct region *region, int sign)
{
    const uint64_t bytes = (uint64_t)sign * (region->span.end - region->span.start) * PAGE_BYTES;
    if (!region_is_managed(region))
        return;
    stats->managed_bytes += bytes;
    stats->usable_bytes += region->is.prot == PROT_NONE ? 0 : bytes;
    stats_raise(&stats->peak_usable_bytes, stats->usable_bytes);
}

void region_change(struct region *region, const struct region_attributes *is)
{
    count_bytes(region, -1);
    region->is = *is;
    count_bytes(region, 1);
}

void region_add(page_t start, page_t end, const struct region_attributes *is)
{
    ASSERT(lock_is_held(LOCK_REGIONS) || lock_is_held(LOCK_BARRIER));
    ASSERT(spare_count > 0 && start < end && !region_in(start, end));
    struct region *const region = (struct region *)spare;
    spare = spare->child[0];
    spare_count--;
    *region = (struct region){.span = {.start = start, .end = end}, .is = *is};
    if (is->file)
        mapped_hold(is->file);
    tree_insert(&region_tree, &region->span);
    count_bytes(region, 1);
}

void region_delete(struct region *region)
{
    count_bytes(region, -1);
    tree_remove(&region_tree, &region->span);
    if (region->is.file)
        mapped_close(region->is.file);
    recycle(&region->span);
}

static void set_end(struct region *region, page_t end)
{
    count_bytes(region, -1);
    tree_remove(&region_tree, &region->span);
    region->span.end = end;
    tree_insert(&region_tree, &region->span);
    count_bytes(region, 1);
}

void region_split(page_t page)
{
    struct region *const region = region_in(page, page + 1);
    if (!region || region->span.start == page)
        return;
    const page_t end = region->span.end;
    set_end(region, page);
    region_add(page, end, &region->is);
}

static bool same(const struct region_attributes *a, const struct region_attributes *b)
{
    return a->prot == b->prot && a->traits == b->traits && a->kind == b->kind &&
           a->origin == b->origin && a->file == b->file;
}

void region_merge(page_t start, page_t end)
{
    struct region *region = region_in(start ? start - 1 : 0, end);
    while (region && region->span.end <= end) {
        struct region *const next = region_in(region->span.end, end + 1);
        if (next && next->span.start == region->span.end && same(&region->is, &next->is)) {
            const page_t next_end = next->span.end;
            region_delete(next);
            set_end(region, next_end);
        } else {
            region = next;
        }
    }
}

/* The range lies in the chunk. Pins come and go meanwhile, hence the atomic. */
static void stamp_chunk(struct chunk *chunk, page_t start, page_t end)
{
    for (const struct region *region = region_in(start, end); region;
         region = region_in(region->span.end, end)) {
        if (region->is.file) {
            chunk->file = region->is.file;
            chunk->file_start = region->is.origin;
        }
        const page_state attributes = region_page_attributes(&region->is);
        for (page_t page = MAX(start, region->span.start); page < MIN(end, region->span.end);
             page++) {
            if (!(chunk->states[page_index(page)] & PAGE_MAPPED))
                chunk->states[page_index(page)] |= attributes;
        }
    }
}

void region_stamp(page_t start, page_t end)
{
    for (page_t page = chunk_next(start, end); page < end; page = chunk_next(chunk_end(page), end))
        stamp_chunk(chunk_of(page), page, MIN(end, chunk_end(page)));
}

struct chunk *region_chunk(page_t page)
{
    struct chunk *chunk = chunk_find(page);
    if (chunk)
        return chunk;
    chunk = chunk_create(page);
    if (chunk) {
        stamp_chunk(chunk, chunk_start(page), chunk_end(page));
        chunk_publish(page, chunk);
    }
    return chunk;
}

bool region_make_chunk(page_t page)
{
    region_lock();
    const struct region *region = region_in(chunk_start(page), chunk_end(page));
    while (region && !region_is_managed(region))
        region = region_in(region->span.end, chunk_end(page));
    if (region && !reserve_obtain(region_chunk(page)))
        log_fatal(SIGABRT, "no memory or address space left to keep track of pages");
    region_unlock();
    return region != NULL;
}

page_state region_settled_state(page_t page)
{
    region_lock();
    const page_state state = *state_of(page);
    region_unlock();
    return state;
}
