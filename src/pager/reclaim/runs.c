#include "pager/reclaim/runs.h"

#include "base/config.h"
#include "base/log.h"
#include "pager/page/room.h"
#include "policy/queue.h"
#include "stats/stats.h"

#define MOST_WAITING 64

struct entry {
    struct policy_run run;
    const char *policy;
    uint32_t active, inactive, free;
};

/* Runs that have yet to be logged, under room.lock. */
static struct entry waiting[MOST_WAITING] BULKY;
static _Atomic uint32_t first_waiting, end_waiting;

static void set_gauge(_Atomic uint64_t *gauge, uint32_t value)
{
    atomic_store_explicit(gauge, value, memory_order_relaxed);
}

void runs_publish_queues(const struct policy *policy)
{
    set_gauge(&stats->active_pages, queue_length(policy, QUEUE_ACTIVE));
    set_gauge(&stats->inactive_pages,
              queue_length(policy, QUEUE_INACTIVE) + queue_length(policy, QUEUE_NEW));
    set_gauge(&stats->free_pages, queue_length(policy, QUEUE_FREE));
}

void runs_report(void *context, const struct policy_run *run)
{
    stats->daemon_runs++;
    stats->pages_scanned += run->active_scanned + run->inactive_scanned;
    stats->pages_deactivated += run->deactivated;
    stats->pages_reactivated += run->reactivated;
    stats->pages_freed += run->freed;
    stats->pages_flushed += run->flushed;
    stats->pages_rescued += run->rescued;
    const struct policy *const policy = context;
    const struct entry entry = {*run, policy->class->name, queue_length(policy, QUEUE_ACTIVE),
                                queue_length(policy, QUEUE_INACTIVE),
                                queue_length(policy, QUEUE_FREE)};
    if (config.log && end_waiting - first_waiting < MOST_WAITING)
        waiting[end_waiting++ % MOST_WAITING] = entry;
}

static void log_entry(const struct entry *entry)
{
    static const char *const queues[2][2] = {{"none", "inactive"}, {"active", "active,inactive"}};
    const struct policy_run *const run = &entry->run;
    log_info("%s: cause=%s queues=%s active=%u inactive=%u free=%u scanned=%lu deactivated=%lu "
             "reactivated=%lu freed=%lu flushed=%lu",
             entry->policy, run->periodic ? "period" : "pressure",
             queues[run->active_scanned > 0][run->inactive_scanned > 0], entry->active,
             entry->inactive, entry->free, run->active_scanned + run->inactive_scanned,
             run->deactivated, run->reactivated, run->freed, run->flushed);
}

void runs_log(void)
{
    while (first_waiting != end_waiting) {
        lock_acquire(&room.lock);
        const bool any = first_waiting != end_waiting;
        const struct entry entry = waiting[first_waiting % MOST_WAITING];
        first_waiting += any;
        lock_release(&room.lock);
        if (any)
            log_entry(&entry);
    }
}
