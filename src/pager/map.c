#include "pager/map.h"

#include "base/log.h"
#include "budget/budget.h"
#include "engine/keep_open.h"
#include "pager/monitor/observe.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/transfer.h"
#include "pager/pager.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"
#include "pager/relief.h"
#include "pager/start.h"
#include "stats/stats.h"

/* Unmapping may split a region, and must work when the address space is used up. */
#define NODES_FOR_UNMAPPING 256

static const struct region_attributes foreign = {.kind = REGION_FOREIGN};

int map_at(page_t start, uint32_t count, int prot)
{
    if (count > ARENA_PAGES - start)
        return -ENOMEM;
    if (region_in(start, start + count))
        return -EEXIST;
    return engine_map(page_address(start), count * PAGE_BYTES, prot, MAP_FIXED_NOREPLACE);
}

int map_anywhere(uint32_t count, uint32_t alignment, int prot, page_t *start)
{
    for (;;) {
        *start = tree_find_gap(&region_tree, count, alignment, ARENA_PAGES);
        if (*start == TREE_NO_GAP || !region_reserve(2))
            return -ENOMEM;
        const int error = map_at(*start, count, prot);
        if (error != -EEXIST)
            return error;
        region_add(*start, *start + count, &foreign); /* mapped without our knowledge */
        region_merge(*start, *start + count);
    }
}

void map_publish(page_t start, page_t end)
{
    region_stamp(start, end);
    region_merge(start, end);
    stats_raise(&stats->peak_managed_bytes, stats->managed_bytes);
}

int map_drop_memory(page_t page, uint32_t count)
{
    const page_state state = *state_of(page);
    if (!(state & PAGE_RESIDENT))
        return 0;
    if (count < CHUNK_PAGES)
        carrier_break_up(page);
    const struct iovec range = {page_address(page), count * PAGE_BYTES};
    if (count == CHUNK_PAGES && chunk_of(page)->unmerged) {
        chunk_of(page)->huge = false;
        return reserve_try(
            engine_map(range.iov_base, range.iov_len, (int)(state & PAGE_PROT), MAP_FIXED));
    }
    const int result = engine->withdraw(range.iov_base, range.iov_len, state_view(state), false);
    if (result == 0)
        engine_discard(&range, 1);
    return MIN(result, 0);
}

void map_forget_contents(page_t page, uint32_t count)
{
    observe_free(page, count);
    resident_forget(page, count);
    store_forget(record_of(page), count);
    if (*state_of(page) & PAGE_RESIDENT) {
        chunk_of(page)->resident -= count;
        room_give_back(count);
    }
}

static void clear_region(struct region *region)
{
    const page_t start = region->span.start, end = region->span.end;
    const int error = region->is.file ? save_range(start, end) : 0;
    if (error)
        log_error("changes to the mapped file at %p are lost: %s", (void *)page_address(start),
                  log_error_text(error));
    for (page_t page = start, count = 0;
         region_is_managed(region) && (page = chunk_next(page, end)) < end; page += count) {
        count = pages_claim_run(page, end);
        map_drop_memory(page, count); /* or else it goes with the mapping, in a moment */
        map_forget_contents(page, count);
        pages_release(page, count, 0);
        carrier_tidy(page);
    }
    region_delete(region);
}

/* A hole takes a mapping for good. The kernel would refuse it where the reserve must pay. */
static bool cannot_afford_hole(page_t start, page_t end)
{
    reserve_restock();
    if (reserve_missing() <= RESERVE_MAPPINGS / 2 || start == 0 || !region_in(start - 1, start) ||
        !region_in(end, end + 1))
        return false;
    relief_check();
    return reserve_missing() > RESERVE_MAPPINGS / 2;
}

int map_clear(page_t start, page_t end)
{
    if (cannot_afford_hole(start, end) || !region_reserve(3)) /* one for the caller */
        return -ENOMEM;
    region_split(start);
    region_split(end);
    for (struct region *region = region_in(start, end); region; region = region_in(start, end))
        clear_region(region);
    return 0;
}

static int place(const struct map_request *request, page_t *start)
{
    const uint32_t count = pages_for(request->size);
    if (request->placement != PLACE_ANYWHERE && arena_contains(request->address)) {
        *start = page_at(request->address);
        if (request->placement == PLACE_REPLACE && count <= ARENA_PAGES - *start) {
            const int error = map_clear(*start, *start + count);
            return error
                       ? error
                       : engine_map(request->address, count * PAGE_BYTES, request->prot, MAP_FIXED);
        }
        const int error = region_reserve(1) ? map_at(*start, count, request->prot) : -ENOMEM;
        if (!error || request->placement != PLACE_HINT)
            return error;
    }
    uint32_t alignment = MAX(pages_for(request->alignment), 1);
    if (count >= CHUNK_PAGES && carrier_unit() > 1)
        alignment = MAX(alignment, CHUNK_PAGES);
    return map_anywhere(count, alignment, request->prot, start);
}

static int add(const struct map_request *request, struct store_file *file, void **result)
{
    page_t start = 0;
    (void)region_reserve(NODES_FOR_UNMAPPING);
    const int error = place(request, &start);
    if (error)
        return error;
    const page_t end = start + pages_for(request->size);
    region_add(start, end,
               &(struct region_attributes){.prot = request->prot & PAGE_PROT,
                                           .kind = request->kind,
                                           .origin = request->kind == REGION_MMAP ? 0 : start,
                                           .file = file});
    map_publish(start, end);
    *result = page_address(start);
    return 0;
}

static int admissible(const struct map_request *request)
{
    if (request->size == 0)
        return -EINVAL;
    if (request->size > ARENA_BYTES || request->alignment > ARENA_BYTES)
        return -ENOMEM;
    return start_for_region();
}

int pager_map(const struct map_request *request, void **result)
{
    int error = admissible(request);
    if (error)
        return error;
    barrier_enter();
    /* Small objects and changes to what the program has already must go on. */
    if (request->kind != REGION_HEAP && request->placement != PLACE_REPLACE &&
        request->prot != PROT_NONE && reclaim_is_stuck()) {
        error = -ENOMEM;
    } else {
        region_lock();
        error = add(request, NULL, result);
        region_unlock();
    }
    barrier_leave();
    budget_start();
    return error;
}

int pager_map_file(int fd, size_t size, void **result)
{
    struct map_request request = {
        .size = size, .alignment = CHUNK_BYTES, .prot = PROT_READ_WRITE, .kind = REGION_API};
    int error = admissible(&request);
    if (error)
        return error;
    struct store_file *file = NULL;
    region_lock();
    keep_open_from_now(); /* if it is too late, adding the region fails */
    /* A chunk serves one file, so even the last must not hold what munmap has left of another. */
    const page_t gap = tree_find_gap(&region_tree, (uint32_t)align_up(pages_for(size), CHUNK_PAGES),
                                     CHUNK_PAGES, ARENA_PAGES);
    request.address = page_address(gap);
    request.placement = PLACE_HINT;
    error = gap == TREE_NO_GAP ? -ENOMEM : mapped_open(fd, align_up(size, PAGE_BYTES), &file);
    if (!error) {
        error = add(&request, file, result);
        mapped_close(file);
    }
    region_unlock();
    budget_start();
    return error;
}

int pager_unmap(void *address, size_t size)
{
    const page_t start = page_at(address);
    region_lock();
    int error = pager_started() ? map_clear(start, start + pages_for(size)) : 0;
    if (!error)
        error = (int)os_call(SYS_munmap, address, size);
    region_unlock();
    return error;
}

int pager_cede(void *address, size_t size)
{
    const page_t start = page_at(address), end = start + pages_for(size);
    region_lock();
    long error = map_clear(start, end);
    if (!error) {
        region_add(start, end, &foreign);
        region_merge(start, end);
        error = os_call(SYS_mmap, address, size, PROT_NONE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0);
    }
    region_unlock();
    return (int)MIN(error, 0);
}
