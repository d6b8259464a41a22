#include "stats/stats.h"

#include "base/config.h"

static struct stats own_stats;
struct stats *stats = &own_stats;

static const char *_Atomic engine = "none";
static const char *_Atomic policy;

void stats_raise(_Atomic uint64_t *peak, uint64_t value)
{
    uint64_t seen = *peak;
    while (seen < value && !atomic_compare_exchange_weak(peak, &seen, value))
        continue;
}

void stats_set_engine(const char *name)
{
    engine = name;
}

void stats_set_policy(const char *name)
{
    policy = name;
}

const char *stats_engine(void)
{
    return engine;
}

const char *stats_policy(void)
{
    return policy ? policy : config.policy ? config.policy : "fifo";
}

void stats_after_fork(void)
{
#define KEEP(name)
#define CLEAR(name) stats->name = 0;
    STATS_TABLE(KEEP, CLEAR)
    stats->peak_managed_bytes = stats->managed_bytes;
    stats->peak_usable_bytes = stats->usable_bytes;
    stats->peak_resident_bytes = stats->resident_bytes;
}
