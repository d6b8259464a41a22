#include "pager/reclaim/daemon.h"

#include "base/config.h"
#include "pager/monitor/working_set.h"
#include "pager/page/barrier.h"
#include "pager/reclaim/evict.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/runs.h"
#include "service/service.h"

static uint64_t due_ns; /* the helper thread's */

static uint64_t run_periodically(uint64_t now_ns)
{
    if (due_ns > now_ns)
        return due_ns - now_ns;
    if (due_ns != 0) {
        barrier_enter_blocked();
        resident_scan();
        evict_flush();
        runs_log();
        barrier_leave_blocked();
    }
    due_ns = os_now_ns() + config.scan_period_ns;
    return config.scan_period_ns;
}

void daemon_start_helper(void)
{
    static _Atomic long prepared_in; /* a process id */
    if (service_running())
        return;
    const long process = os_call(SYS_getpid);
    if (prepared_in != process) { /* the helper cannot open the swap file itself */
        barrier_enter();
        store_prepare();
        barrier_leave();
        prepared_in = process;
    }
    service_start();
}

void daemon_start_if_needed(void)
{
    static _Atomic bool added_scans, added_sampling;
    const bool scans = resident_has_scans() && config.scan_period_ns;
    if (scans && !atomic_exchange(&added_scans, true))
        service_add(run_periodically);
    if (config.working_set_ns && !atomic_exchange(&added_sampling, true))
        service_add(working_set_sample);
    if (scans || config.working_set_ns)
        daemon_start_helper();
}

void daemon_after_fork(void)
{
    due_ns = 0;
}
