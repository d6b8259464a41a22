#include "heap/reuse.h"

#include "budget/budget.h"
#include "os/os.h"
#include "shim/sleep.h"
#include "stats/stats.h"

#define MAX_ALLOWANCE ((size_t)64 << 20)

size_t reuse_allowance(size_t wanted)
{
    const uint64_t limit = budget_lorm();
    if (sleep_lasts) /* it counts against the quota, which is a sixteenth */
        return MIN(limit / 64, MAX_ALLOWANCE);
    const bool tight = stats->resident_bytes + wanted > limit - limit / 4;
    return MIN(tight ? limit / 32 : limit / 4, MAX_ALLOWANCE);
}

uint64_t reuse_now(void)
{
    return stats->evictions;
}

bool reuse_is_stale(uint64_t then)
{
    return reuse_now() - then > budget_lorm() / PAGE_BYTES / 2;
}
