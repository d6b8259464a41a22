#include "process/heir.h"

#include <linux/ioctl.h>

#include "base/config.h"
#include "guard/guard.h"
#include "guard/keep.h"
#include "guard/ring.h"
#include "guard/state.h"
#include "os/thread.h"
#include "pager/pager.h"
#include "shim/plots.h"
#include "shim/shim.h"
#include "shim/sleep.h"
#include "signal/trap.h"
#include "signals/spares.h"

#define TERMINAL_IOCTLS 'T' /* among them FIONBIO and FIOCLEX */

static bool has_copy(void)
{
    return plots_are_exact() && plots_bytes(PLOTS_START, ARENA_END, USE_PLAIN) != 0;
}

/* Small blocks can be paged only under the filter. */
static bool can_page(void)
{
    return !ring_is_in_the_way() && shim_engage() &&
           (guard_has_filter() || config.guard != GUARD_SECCOMP);
}

/* No call, thread or device is using it. */
static void page_copy(void)
{
    plots_withhold_stack();
    const os_sigset mask = plots_lock();
    const bool pages = has_copy() && can_page();
    if (pages)
        keep_distrust_heap();
    for (struct plot plot = {.end = PLOTS_START}; pages && plot.end < ARENA_END;) {
        plot = plots_from(plot.end);
        const size_t taken =
            plot.use == USE_PLAIN ? pager_adopt((void *)plot.start, plot.end - plot.start) : 0;
        plots_convert(plot.start, plot.start + taken, USE_PLAIN, USE_FREE);
        sleep_hand_over(taken);
    }
    plots_unlock(~(os_sigset)0);
    if (pages)
        spares_provide(); /* its first fault may be on a stack that lies there */
    os_set_signal_mask(mask);
}

/* Under an ancestor's filter a trial would save little. */
void heir_begin(void)
{
    if (!plots_exist())
        return;
    const os_sigset mask = plots_lock();
    const bool has_one = has_copy();
    plots_unlock(mask);
    if (has_one && !sleep_covers_copy(!guard_may_be_filtered()))
        page_copy();
}

/* After these, a thread or the kernel may use the memory while the caller does something else. */
static bool ends_trial(long number, const long args[6])
{
    switch (number) {
    case SYS_clone:
    case SYS_clone3:
    case SYS_io_setup:
    case SYS_rseq:
    case SYS_sendmmsg:
    case SYS_sendmsg:
    case SYS_sendto:
    case SYS_set_robust_list:
    case SYS_set_tid_address:
    case SYS_vmsplice:
        return true;
    case SYS_ioctl:
        return _IOC_TYPE((uint32_t)args[1]) != TERMINAL_IOCTLS;
    default:
        return false;
    }
}

/* A handler may have interrupted a call that will be restarted, with no pins. */
void sleep_review_call(long number, const long args[6])
{
    const bool ends = ends_trial(number, args);
    if (trap_on_loan() || (trap_in_handler() && !ends))
        return;
    const int saved_errno = errno;
    const os_sigset mask = os_block_signals();
    if (sleep_on_trial && !sleep_review(ends) && !trap_in_handler() && thread_is_programs_last())
        page_copy();
    os_set_signal_mask(mask);
    errno = saved_errno;
}
