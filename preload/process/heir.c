#include "process/heir.h"

#include <linux/ioctl.h>
#include <linux/prctl.h>

#include "base/config.h"
#include "budget/unpaged.h"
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

/* No call, thread or device is using it. Returns whether it could. */
static bool page_copy(void)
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
    return pages;
}

/* A handler may have interrupted a call that will be restarted, with no pins. */
static bool is_undisturbed(void)
{
    return !trap_in_handler() && thread_is_programs_last();
}

/* Under an ancestor's filter a trial would save little. */
void heir_begin(void)
{
    if (!plots_exist())
        return;
    const os_sigset mask = plots_lock();
    const bool has_one = has_copy();
    plots_unlock(mask);
    if (has_one && !sleep_covers_copy(sleep_lasts && !guard_may_be_filtered() && is_undisturbed()))
        (void)page_copy(); /* it has said why not, if that needs saying */
}

/* A copy that is neither claimed nor paged keeps others from a trial, so there is only ever one. */
void sleep_review_copy(bool last)
{
    if (trap_on_loan() || (trap_in_handler() && !last))
        return;
    const int saved_errno = errno;
    const os_sigset mask = os_block_signals();
    if (sleep_on_trial && !sleep_extend_trial(last) &&
        (sleep_lasts || (is_undisturbed() && page_copy())))
        unpaged_end_trial();
    os_set_signal_mask(mask);
    errno = saved_errno;
}

/* Whether the copy can as well be paged after this call as before. Others may leave the memory with
 * the kernel or a device, lock it, or forbid the calls that paging needs. */
static bool changes_nothing(long number, const long args[6])
{
    static const long harmless[] = {
        SYS_OLD(access), SYS_chdir,      SYS_faccessat, SYS_futex,     SYS_getcwd, SYS_getdents64,
        SYS_getpid,      SYS_getrandom,  SYS_gettid,    SYS_madvise,   SYS_mmap,   SYS_mprotect,
        SYS_munmap,      SYS_newfstatat, SYS_openat,    SYS_OLD(pipe), SYS_pipe2,  SYS_read,
        SYS_readv,       SYS_setitimer,  SYS_prlimit64, SYS_write,     SYS_writev};
    for (size_t i = 0; i < COUNT_OF(harmless); i++) {
        if (number == harmless[i])
            return true;
    }
    return (number == SYS_ioctl && _IOC_TYPE((uint32_t)args[1]) == TERMINAL_IOCTLS) ||
           (number == SYS_prctl && (int)args[0] != PR_SET_SECCOMP);
}

/* These have been checked against our descriptors already, so we must not open any now. */
static bool is_on_descriptors(long number)
{
    return number == SYS_close || number == SYS_close_range || number == SYS_dup ||
           number == SYS_OLD(dup2) || number == SYS_dup3 || number == SYS_fcntl;
}

void sleep_review_call(long number, const long args[6])
{
    if (!is_on_descriptors(number) && number != SYS_execve)
        sleep_review_copy(!changes_nothing(number, args));
}
