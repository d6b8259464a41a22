#include "guard/guard.h"

#include <sys/prctl.h>

#include "base/config.h"
#include "base/log.h"
#include "guard/aio.h"
#include "guard/dispatch.h"
#include "guard/filter.h"
#include "guard/ring.h"
#include "guard/state.h"
#include "os/lock.h"
#include "pager/pager.h"
#include "shim/arch.h"
#include "shim/shim.h"
#include "shim/sleep.h"
#include "signal/trap.h"

#define CODE_SECCOMP 1 /* SYS_SECCOMP, which glibc does not define */

struct guard_state guard_state;

/* Held while starting. */
static struct lock lock = {.rank = LOCK_GUARD};

static bool on_trap(siginfo_t *info, ucontext_t *context)
{
    /* A later release's filter may trap a call that this table lacks. */
    static const struct call_row unknown = {.flags = WIDE_FIRST | WIDE_LAST};
    if (info->si_code != CODE_SECCOMP || info->si_errno != FILTER_TRAP_CODE)
        return false;
    struct call call = {
        .number = info->si_syscall,
        .trapped = context,
        .cancels = cpu_trapped_at_cancellation_point(context),
    };
    cpu_trapped_args(context, call.args);
    call.row = systable_find(call.number, call.args);
    if (!call.row)
        call.row = &unknown;
    cpu_set_trapped_result(context, call_run(&call, dispatch_call));
    return true;
}

static bool is_refused(long beacon)
{
    const long args[6] = {beacon};
    return cpu_plain_syscall(SYS_prctl, args) == -ENOSYS;
}

bool guard_may_be_filtered(void)
{
    return is_refused(FILTER_BEACON);
}

bool guard_took_privileges(void)
{
    return is_refused(DEPRIVED_BEACON) && os_call(SYS_prctl, PR_GET_NO_NEW_PRIVS) == 1;
}

/* Whether an ancestor has installed the filter, which refuses this call except from the gate. */
static bool filter_present(void)
{
    return guard_may_be_filtered() &&
           cpu_syscall(SYS_prctl, FILTER_BEACON, 0, 0, 0, 0, 0) != -ENOSYS;
}

static int start_filter(void)
{
    int error = cpu_open_gate();
    const bool inherited = error == 0 && filter_present();
    if (!inherited && config.guard == GUARD_LIBC)
        return 0;
    if (error == 0)
        error = trap_install(SIGSYS, on_trap);
    if (error == 0 && !inherited)
        error = filter_install();
    guard_state.has_filter = error == 0;
    if (error == 0)
        pager_trust_guard();
    return error;
}

void guard_start(void)
{
    if (guard_state.started)
        return;
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    const int error = guard_state.started ? 0 : start_filter();
    guard_state.started = true;
    lock_release(&lock);
    os_set_signal_mask(mask);
    if (error)
        log_warning("cannot install the seccomp filter (%s): only calls to libc are guarded, as "
                    "with USERSWAP_GUARD=libc",
                    log_error_text(error));
}

void guard_before_region(void)
{
    (void)ring_is_in_the_way();
    guard_start();
}

void guard_after_fork(void)
{
    lock_reset(&lock);
    aio_after_fork();
    ring_after_fork();
}

/* liburing goes straight to the kernel, so only the filter can tell it that there are no rings. */
extern void liburing_landmark(void) __asm__("io_uring_queue_init")
    __attribute__((weak, visibility("default")));

__attribute__((constructor(102))) static void start_early(void)
{
    if (liburing_landmark && shim_preloaded() && !sleep_lasts)
        guard_start();
}
