#include "budget/tree/demand.h"

#include "os/os.h"

#define WINDOW_NS (20 * NS_PER_MS)
#define THRASH_NS (300 * NS_PER_MS)
#define MIN_PATIENCE_NS (200 * NS_PER_MS)
#define MAX_PATIENCE_NS (3200 * NS_PER_MS)

enum {
    BUSY_ONE_IN = 50, /* of the time, stalled */
    THRASHING_ONE_IN = 4,
    STREAM_PAGES = 32, /* for each fault */
};

static void note_busy(struct demand *demand, uint64_t now_ns)
{
    /* Stalls right after a probe show that the pages were in use: probe less often. */
    if (within(2 * MIN_PATIENCE_NS, now_ns, demand->probed_ns))
        demand->patience_ns = MIN(2 * demand->patience_ns, MAX_PATIENCE_NS);
    else if (demand->probed_ns != 0)
        demand->patience_ns = MIN_PATIENCE_NS;
    demand->probed_ns = 0;
    demand->busy_ns = now_ns;
}

void demand_measure(struct demand *demand, const struct stats *counts, bool refused,
                    uint64_t now_ns)
{
    if (within(WINDOW_NS, now_ns, demand->window_ns))
        return;
    const uint64_t stall_ns = counts->stall_ns - demand->stall_ns;
    const uint64_t faults = counts->faults - demand->faults;
    const uint64_t loaded = counts->pages_loaded - demand->pages_loaded;
    const uint64_t span_ns = now_ns - demand->window_ns;
    if (demand->window_ns == 0) {
        demand->busy_ns = demand->calm_ns = now_ns;
        demand->patience_ns = MIN_PATIENCE_NS;
    }
    if (stall_ns * BUSY_ONE_IN > span_ns)
        note_busy(demand, now_ns);
    if (!refused || stall_ns * THRASHING_ONE_IN < span_ns || loaded > faults * STREAM_PAGES)
        demand->calm_ns = now_ns;
    demand->window_ns = now_ns;
    demand->stall_ns += stall_ns;
    demand->faults += faults;
    demand->pages_loaded += loaded;
}

bool demand_is_busy(const struct demand *demand, uint64_t now_ns)
{
    return within(HUNGER_NS, now_ns, demand->busy_ns);
}

bool demand_is_thrashing(const struct demand *demand)
{
    return demand->window_ns - demand->calm_ns >= THRASH_NS;
}

bool demand_allows_probe(const struct demand *demand, uint64_t now_ns)
{
    return !within(demand->patience_ns, now_ns, demand->busy_ns) &&
           !within(WINDOW_NS, now_ns, demand->probed_ns);
}
