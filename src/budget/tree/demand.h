/* A process's need of memory, judged by how much of its time it stalls. */
#ifndef USERSWAP_BUDGET_TREE_DEMAND_H
#define USERSWAP_BUDGET_TREE_DEMAND_H

#include "service/service.h"
#include "stats/stats.h"

#define HUNGER_NS (60 * NS_PER_MS) /* how long a stall or a refusal is remembered */

/* All zeros is a process that has just begun. Times are those of os_now_ns. */
struct demand {
    uint64_t window_ns;                      /* when the present window of observation began */
    uint64_t stall_ns, faults, pages_loaded; /* the counters then */
    uint64_t busy_ns;                        /* when it last stalled enough to count */
    uint64_t calm_ns;                        /* when it was last seen not to thrash */
    uint64_t probed_ns;   /* when it last gave up pages for being quiet; set by the caller */
    uint64_t patience_ns; /* how long it must be quiet before that */
};

/* Another process's reading of the clock may be a little ahead of ours. 0 is never. */
static inline bool within(uint64_t span_ns, uint64_t now_ns, uint64_t then_ns)
{
    return then_ns != 0 && (now_ns > then_ns ? now_ns - then_ns : then_ns - now_ns) < span_ns;
}

/* `refused` says whether it has lately asked for memory in vain. */
void demand_measure(struct demand *demand, const struct stats *counts, bool refused,
                    uint64_t now_ns);

bool demand_is_busy(const struct demand *demand, uint64_t now_ns);

/* For some time it has waited for scattered pages, which more memory would cure. A stream waits
 * too, but for long runs, and gains nothing from more. */
bool demand_is_thrashing(const struct demand *demand);

/* It has been quiet for long enough to try it on less. */
bool demand_allows_probe(const struct demand *demand, uint64_t now_ns);

#endif
