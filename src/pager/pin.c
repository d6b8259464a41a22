/* Pins on ranges of any size. */
#include "base/log.h"
#include "pager/fault.h"
#include "pager/fetch/load.h"
#include "pager/page/barrier.h"
#include "pager/pager.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/space/region.h"
#include "signal/trap.h"
#include "stats/stats.h"

#define PIN_BUDGETS_IN_LORM 8

/* The pages of the arena that a range touches. */
static struct window clip(const void *address, size_t size)
{
    const uintptr_t start = untagged(address);
    const uintptr_t end = size > UINTPTR_MAX - start ? UINTPTR_MAX : start + size;
    if (size == 0 || end <= ARENA_START || start >= ARENA_END || !pager_started())
        return window_of(0, 0);
    return window_of(page_at((void *)MAX(start, ARENA_START)),
                     page_at((void *)(MIN(end, ARENA_END) - 1)) + 1);
}

struct slow_pin {
    struct window range;
    enum access access;
    bool counted; /* the first page is pinned already */
};

static void warn_of_refusal(void)
{
    static _Atomic bool warned;
    if (!atomic_exchange(&warned, true))
        log_warning(
            "the kernel refuses the mappings or memory for all that a system call uses, so it "
            "may stop short or fail; vm.max_map_count may be too low");
}

static void pin_and_load(void *argument)
{
    const struct slow_pin *const pin = argument;
    const page_t end = pin->range.end;
    const enum access access = pin->access;
    page_t page = pin->range.start;
    const uint64_t start = os_now_ns();
    /* A caller that has guessed the length may reach past its region. If no pin were counted
     * there, its unpin could take one from a region that is made meanwhile. */
    if (!chunk_find(end - 1)) {
        region_lock();
        (void)region_chunk(end - 1);
        region_unlock();
    }
    /* All pins come first, so that making room for one page does not evict the next. */
    for (page_t at = page + pin->counted; at < end; at++) {
        if (chunk_find(at) || region_make_chunk(at))
            page_pin(at);
        else
            at = chunk_end(at) - 1;
    }
    for (page = chunk_next(page, end); page < end; page = chunk_next(page + 1, end)) {
        if (state_is_ready(*state_of(page), access))
            continue;
        const enum resolution resolution = fault_resolve(page, end, access);
        stats->faults += resolution == LOADED;
        if (resolution == REFUSED) {
            warn_of_refusal();
            break;
        }
    }
    stats->stall_ns += os_now_ns() - start;
}

/* The caller may be a trapped system call in a handler on a small alternate stack. */
static void pin_slowly(page_t page, page_t end, enum access access, bool counted)
{
    barrier_enter();
    trap_on_own_stack(pin_and_load, &(struct slow_pin){window_of(page, end), access, counted});
    barrier_leave();
}

void pager_pin(const void *address, size_t size, enum access access)
{
    const struct window range = clip(address, size);
    for (page_t page = range.start; page < range.end; page++) {
        const bool known = chunk_find(page) != NULL;
        if (!known || !state_is_ready(page_pin(page), access)) {
            pin_slowly(page, range.end, access, known);
            return;
        }
    }
}

bool pager_present(const void *address, size_t size, enum access access)
{
    const struct window range = clip(address, size);
    for (page_t page = range.start; page < range.end; page++) {
        if (!chunk_find(page) || !state_is_ready(*state_of(page), access))
            return false;
    }
    return true;
}

bool pager_unpin(const void *address, size_t size)
{
    const struct window range = clip(address, size);
    page_state seen = 0;
    bool balanced = true;
    for (page_t page = range.start; page < range.end; page++) {
        const page_state state = chunk_find(page) ? page_unpin(page) : 0;
        seen |= state;
        balanced &= (state & PAGE_PINS) != 0 || (chunk_find(page) && !(state & PAGE_MAPPED));
    }
    if (seen & PAGE_PARKED) {
        barrier_enter();
        resident_unpark(range.start, range.end - range.start);
        reclaim_trim();
        barrier_leave();
    }
    return balanced;
}

size_t pager_pin_budget(void)
{
    if (!pager_started()) /* and pins do nothing */
        return ARENA_BYTES;
    return MAX(room.allowance / PIN_BUDGETS_IN_LORM, 1) * PAGE_BYTES;
}

size_t pager_accessible(const void *address, size_t size, enum access access)
{
    if (!arena_contains(address))
        return 0;
    const struct window range = clip(address, size);
    page_t page = range.start;
    while (page < range.end) {
        struct region_info region;
        if (chunk_find(page)) {
            if (!state_allows(*state_of(page), access))
                break;
            page++;
        } else if (pager_query(page_address(page), &region) && page_at(region.start) <= page &&
                   region.kind != REGION_FOREIGN &&
                   state_allows(PAGE_MAPPED | (page_state)region.prot, access)) {
            page = page_at(region.start) + (page_t)(region.size / PAGE_BYTES);
        } else {
            break;
        }
    }
    return page == range.start ? 0 : MIN(size, (uintptr_t)page_address(page) - untagged(address));
}
