#include "pager/reclaim/daemon.h"

#include <string.h>

#include "base/config.h"
#include "base/log.h"
#include "pager/monitor/working_set.h"
#include "pager/page/barrier.h"
#include "pager/reclaim/evict.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/room.h"
#include "policy/queue.h"
#include "service/service.h"
#include "service/thread.h"
#include "stats/stats.h"

#define MOST_WAITING 64

/* Linux 5.9 has these; older headers do not. */
#define CALL_CLOSE_RANGE 436
#define CLOSE_RANGE_IN_A_COPY 2

struct entry {
    struct policy_run run;
    const char *policy;
    uint32_t active, inactive, free;
};

/* Runs that have yet to be logged, under room.lock. */
static struct entry waiting[MOST_WAITING];
static _Atomic uint32_t first_waiting, end_waiting;

static _Atomic bool has_periodic_runs;

/* The helper thread's. */
static uint64_t due_ns;
static struct entry periodic_entry;
static struct thread scribe;

static void set_gauge(_Atomic uint64_t *gauge, uint32_t value)
{
    atomic_store_explicit(gauge, value, memory_order_relaxed);
}

void daemon_publish_queues(void)
{
    const struct policy *const policy = &resident_policy;
    set_gauge(&stats->active_pages, queue_length(policy, QUEUE_ACTIVE));
    set_gauge(&stats->inactive_pages,
              queue_length(policy, QUEUE_INACTIVE) + queue_length(policy, QUEUE_NEW));
    set_gauge(&stats->free_pages, queue_length(policy, QUEUE_FREE));
}

void daemon_report(void *context, const struct policy_run *run)
{
    (void)context;
    stats->daemon_runs++;
    stats->pages_scanned += run->active_scanned + run->inactive_scanned;
    stats->pages_deactivated += run->deactivated;
    stats->pages_reactivated += run->reactivated;
    stats->pages_freed += run->freed;
    stats->pages_flushed += run->flushed;
    stats->pages_rescued += run->rescued;
    const struct policy *const policy = &resident_policy;
    const struct entry entry = {*run, policy->class->name, queue_length(policy, QUEUE_ACTIVE),
                                queue_length(policy, QUEUE_INACTIVE),
                                queue_length(policy, QUEUE_FREE)};
    if (run->periodic)
        periodic_entry = entry;
    else if (config.log && end_waiting - first_waiting < MOST_WAITING)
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

void daemon_log_runs(void)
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

/* Logging opens a descriptor, which could take the very number that the program's next open is
 * counting on. So the line is written by a short-lived thread with a table of its own, where the
 * kernel can give it one. */
static void log_in_private(void)
{
    os_call(CALL_CLOSE_RANGE, 3, ~0U, CLOSE_RANGE_IN_A_COPY);
    log_entry(&periodic_entry);
}

static void log_periodic_run(void)
{
    if (!config.log || !periodic_entry.policy)
        return;
    if (strcmp(config.log, "stderr") != 0 && thread_start(&scribe, log_in_private) == 0)
        thread_join(&scribe);
    else
        log_entry(&periodic_entry);
    periodic_entry.policy = NULL;
}

static uint64_t run_periodically(uint64_t now_ns)
{
    if (due_ns > now_ns)
        return due_ns - now_ns;
    if (due_ns != 0) {
        barrier_enter_blocked();
        resident_scan();
        /* Creating the swap file is left to an eviction, on one of the program's threads. */
        if (stats->swap_file_bytes > 0)
            evict_flush();
        barrier_leave_blocked();
        log_periodic_run();
    }
    due_ns = os_now_ns() + config.scan_period_ns;
    return config.scan_period_ns;
}

void daemon_policy_changed(const struct policy_class *class)
{
    has_periodic_runs = class->scan != NULL;
    working_set_policy_changed(class);
}

void daemon_start_if_needed(void)
{
    static _Atomic bool added_scans, added_sampling;
    const bool scans = has_periodic_runs && config.scan_period_ns;
    if (scans && !atomic_exchange(&added_scans, true))
        service_add(run_periodically);
    if (config.working_set_ns && !atomic_exchange(&added_sampling, true))
        service_add(working_set_sample);
    if (scans || config.working_set_ns)
        service_start();
}

void daemon_after_fork(void)
{
    thread_forget(&scribe);
    periodic_entry.policy = NULL;
    due_ns = 0;
}
