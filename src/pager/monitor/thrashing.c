/* One page in STAMP_PAGES is stamped at each load with the count of pages loaded so far. The
 * distance between two of its stamps is about the LORM that would have kept it. */
#include "pager/monitor/thrashing.h"

#include <stdlib.h>

#include "base/config.h"
#include "base/log.h"
#include "budget/budget.h"
#include "pager/page/mappings.h"
#include "pager/page/room.h"
#include "stats/stats.h"

enum {
    RECENT_LORMS = 16, /* a page that comes back within this distance was evicted too early */
    /* A sweep has to fetch everything however large the LORM, unless all but fits, and a few of
     * them are a way to work through data. */
    SWEEP_LORMS = 2,
    SWEEP_LAPS = 3,
    SWEEP_STRIDE = 16,
    LAP_BITS = 2, /* of a stamp, below the count */
    FEWEST_LOADS = 64,
    REOPENINGS_IN_LOAD = 2, /* about, by their time */
};

/* Since the window began. Threads race on these, which only blurs its edges. */
static struct {
    _Atomic uint64_t start_ns, start_stall_ns;
    _Atomic uint64_t loads, refaults, distances, reopenings;
} window;

static _Atomic uint32_t pages_loaded;
static _Atomic bool warned;
static _Thread_local page_t last_load;

static void warn(uint64_t stalled_percent, uint64_t distance, bool mostly_reopens)
{
    const uint64_t allowance = room.allowance * PAGE_BYTES;
    const uint64_t needed = MAX(MIN(distance * PAGE_BYTES, stats->managed_bytes), allowance);
    const uint64_t lorm = needed + needed / 4, limit = budget_limit_for(lorm);
    char advice[128];
    if (mostly_reopens || mappings_limit_residency())
        log_format(advice, sizeof advice,
                   "what is short is not memory but mappings: raise vm.max_map_count, or allow "
                   "userfaultfd");
    else
        log_format(advice, sizeof advice, "a %s of about %luM would help",
                   limit ? "memory limit" : "LORM", align_up(limit ? limit : lorm, 1 << 20) >> 20);
    log_warning("thrashing: %lu%% of the time goes on pages that were %s a moment before; %s",
                stalled_percent, mostly_reopens ? "closed" : "evicted", advice);
}

static void end_window_if_due(void)
{
    const uint64_t now = os_now_ns(), stall = stats->stall_ns;
    uint64_t start = window.start_ns;
    if (start > now || now - start < config.thrash_ns ||
        !atomic_compare_exchange_strong(&window.start_ns, &start, now))
        return;
    const uint64_t stalled = stall - atomic_exchange(&window.start_stall_ns, stall);
    const uint64_t loads = atomic_exchange(&window.loads, 0);
    const uint64_t refaults = atomic_exchange(&window.refaults, 0);
    const uint64_t distances = atomic_exchange(&window.distances, 0);
    const uint64_t reopenings = atomic_exchange(&window.reopenings, 0);
    if (start == 0 || loads + reopenings < FEWEST_LOADS)
        return;
    /* The stalls of several threads may add up to more than the time that has passed. */
    const uint64_t percent =
        MIN(100 * stalled / (now - start), 100) * (refaults + reopenings) / (loads + reopenings);
    if (percent > 50 && !atomic_exchange(&warned, true))
        warn(percent, distances / MAX(refaults, 1), reopenings > REOPENINGS_IN_LOAD * refaults);
}

/* Returns the distance if this load is one that more memory should have saved, or else 0. */
static uint32_t restamp(uint32_t *stamp, uint32_t now, bool in_sweep)
{
    const uint32_t before = *stamp, lap_mask = (1U << LAP_BITS) - 1;
    const uint32_t distance = ((now << LAP_BITS) - (before & ~lap_mask)) >> LAP_BITS;
    const uint64_t reach = (uint64_t)room.allowance * (in_sweep ? SWEEP_LORMS : RECENT_LORMS);
    const bool recent = before != 0 && distance <= reach;
    const uint32_t laps = recent ? MIN((before & lap_mask) + 1, SWEEP_LAPS) : 0;
    *stamp = now << LAP_BITS | laps;
    return recent && (!in_sweep || laps == SWEEP_LAPS) ? distance : 0;
}

/* Which page of a group has the stamp varies, so that no stride always misses it. */
static bool has_stamp(uint32_t index)
{
    return index % STAMP_PAGES == (index / STAMP_PAGES * UINT32_C(0x9e3779b1) >> 16) % STAMP_PAGES;
}

void thrashing_note_load(page_t page, uint32_t count)
{
    if (!config.thrash_ns || warned)
        return;
    const uint32_t now = atomic_fetch_add(&pages_loaded, count) + count;
    const bool in_sweep = count > 1 || abs((int32_t)(page - last_load)) <= SWEEP_STRIDE;
    last_load = page;
    uint32_t *const stamps = chunk_of(page)->stamps;
    uint32_t distance = 0;
    bool stamped = false;
    for (uint32_t index = page_index(page); index < page_index(page) + count; index++) {
        if (has_stamp(index)) {
            distance = restamp(&stamps[index / STAMP_PAGES], now, in_sweep);
            stamped = true;
        }
    }
    if (!stamped || !(room.was_full || mappings_limit_residency()))
        return;
    window.loads++;
    window.refaults += distance != 0;
    window.distances += distance;
    end_window_if_due();
}

void thrashing_note_reopening(page_t page)
{
    if (!config.thrash_ns || warned || !has_stamp(page_index(page)) || !mappings_close_pages())
        return;
    window.reopenings++;
    end_window_if_due();
}

void thrashing_forget(page_t page, uint32_t count)
{
    uint32_t *const stamps = chunk_of(page)->stamps;
    for (uint32_t index = page_index(page); index < page_index(page) + count; index++) {
        if (has_stamp(index))
            stamps[index / STAMP_PAGES] = 0;
    }
}

void thrashing_after_fork(void)
{
    window.start_ns = 0;
}
