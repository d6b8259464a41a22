/* The pager's start and end, and its settings. */
#include "pager/pager.h"

#include <sys/auxv.h>

#include "base/config.h"
#include "base/log.h"
#include "budget/budget.h"
#include "engine/keep_open.h"
#include "pager/fault.h"
#include "pager/lend.h"
#include "pager/monitor/observe.h"
#include "pager/page/barrier.h"
#include "pager/page/solitude.h"
#include "pager/page/transfer.h"
#include "pager/reclaim/daemon.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"
#include "pager/space/region.h"
#include "pager/start.h"
#include "policy/classes.h"
#include "service/service.h"
#include "signal/trap.h"
#include "stats/exit.h"
#include "stats/stats.h"

static struct lock lock = {
    .rank = LOCK_START}; /* guards starting, and the two choices made before it */
static _Atomic bool started;
static int start_error;
static bool allowance_chosen;

static void (*_Atomic shim_on_map)(void);

void pager_set_shim(void (*on_map)(void))
{
    shim_on_map = on_map;
}

void pager_trust_guard(void)
{
    lend_allow();
}

void pager_share_memory(void)
{
    solitude_end();
}

bool start_has_shim(void)
{
    return shim_on_map != NULL;
}

bool pager_started(void)
{
    return started;
}

static uint64_t allowance(void)
{
    return room.allowance * PAGE_BYTES;
}

/* What is lent lies outside any LORM but an automatic one. */
static void trim(void)
{
    if (!started)
        return;
    if (!budget_is_automatic())
        lend_recall_all();
    reclaim_trim();
}

static void follow_allowance(uint64_t bytes)
{
    barrier_enter();
    room_set_allowance(bytes);
    if (room.used > room.allowance) /* the program may have grown since the budget decided */
        room_ask_for_more(0);
    if (service_is_caller())
        reclaim_leave_to_faults();
    trim();
    barrier_leave();
}

static int start(void)
{
    if (getauxval(AT_PAGESZ) != PAGE_BYTES) {
        log_error("cannot start: pages of %lu bytes are not supported on " CPU_NAME,
                  getauxval(AT_PAGESZ));
        return -ENOTSUP;
    }
    int error = cpu_open_gate();
    if (!error)
        error = barrier_watch_for_strays();
    if (!error)
        error = trap_install(SIGSEGV, fault_handle);
    if (!error)
        error = trap_install(SIGBUS, fault_handle);
    if (error) {
        log_error("cannot start: %s", log_error_text(error));
        return error;
    }
    error = engine_start();
    if (error)
        return error;
    keep_open_start(start_has_shim());
    solitude_start(start_has_shim());
    static const struct budget_pager callbacks = {allowance, follow_allowance, daemon_start_helper};
    const uint64_t initial = budget_initial(&callbacks);
    stats_set_engine(engine->name);
    room_set_allowance(allowance_chosen ? allowance() : initial);
    resident_set_policy(resident_policy.class ? resident_policy.class : policy_find(config.policy));
    observe_start();
    /* Set aside now, while there is surely address space for them. */
    struct transfer *const inbound = transfer_get(INBOUND);
    transfer_put(transfer_get(OUTBOUND));
    transfer_put(inbound);
    return 0;
}

int pager_start(void)
{
    if (started)
        return 0;
    barrier_enter();
    lock_acquire(&lock);
    const bool first = !started && !start_error;
    if (first) {
        start_error = start();
        started = start_error == 0;
    }
    lock_release(&lock);
    barrier_leave();
    if (first && started) {
        pager_handle_forks();
        budget_start();
    }
    return start_error;
}

int start_for_region(void)
{
    const int error = pager_start();
    if (!error && shim_on_map)
        shim_on_map();
    return error;
}

void pager_before_exec(void)
{
    if (!started || barrier_in_stray_child() || !fd_table_is_ours())
        return;
    region_lock();
    for (const struct region *region = region_in(0, ARENA_PAGES); region;
         region = region_in(region->span.end, ARENA_PAGES)) {
        const int error = region->is.file ? save_range(region->span.start, region->span.end) : 0;
        if (error)
            log_error("changes to the mapped file at %p are lost: %s",
                      (void *)page_address(region->span.start), log_error_text(error));
    }
    lend_check();
    store_exit();
    region_unlock();
}

void pager_exit(void)
{
    if (barrier_in_stray_child() || !fd_table_is_ours())
        return;
    pager_before_exec();
    if (started)
        observe_exit();
    stats_report(budget_lorm);
}

/* The lowest priority runs last, after the program's own destructors have written their part. */
__attribute__((destructor(101))) static void at_exit(void)
{
    pager_exit();
}

void pager_open_swap_file(void)
{
    if (!started)
        return;
    barrier_enter();
    store_prepare();
    barrier_leave();
}

void pager_set_allowance(uint64_t bytes)
{
    barrier_enter();
    lock_acquire(&lock);
    allowance_chosen = true;
    room_set_allowance(bytes);
    lock_release(&lock);
    trim();
    barrier_leave();
}

uint64_t pager_allowance(void)
{
    return started || allowance_chosen ? allowance() : budget_lorm();
}

int pager_set_policy(const char *name)
{
    const struct policy_class *const class = policy_find(name);
    if (!class)
        return -EINVAL;
    barrier_enter();
    lock_acquire(&lock);
    resident_set_policy(class);
    lock_release(&lock);
    if (started)
        daemon_start_if_needed();
    barrier_leave();
    return 0;
}
