/* Waiting for signals. libc's forms are cancellation points; the system calls are not. */
#include <pthread.h>

#include "shim/shim.h"
#include "signals/signals.h"

/* ---- sigsuspend ---- */

/* The call must open its signals and start to wait in one step, so until then all are really
 * blocked. That includes cancellation, whose clean-up handlers may take page faults. */
static int suspend(os_sigset mask, bool cancellable)
{
    int type = PTHREAD_CANCEL_DEFERRED;
    if (cancellable) /* NOLINTNEXTLINE(cert-pos47-c): around one system call, as libc does it */
        pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
    const os_sigset real = os_block_signals();
    const os_sigset believed = trap_blocked();
    trap_set_blocked(mask);
    mask &= ~TRAP_SIGNALS;
    const long error = cpu_syscall(SYS_rt_sigsuspend, (long)&mask, sizeof mask, 0, 0, 0, 0);
    trap_set_blocked(believed);
    os_set_signal_mask(real);
    if (cancellable)
        pthread_setcanceltype(type, NULL);
    return (int)error;
}

static int copy_and_suspend(const void *mask, bool cancellable)
{
    trap_take_over();
    os_sigset copy = 0;
    return trap_copy(&copy, mask, sizeof copy) ? suspend(copy, cancellable) : -EFAULT;
}

int signals_suspend(const os_sigset *mask)
{
    return copy_and_suspend(mask, false);
}

SHIM_EXPORT int sigsuspend(const sigset_t *mask)
{
    return (int)shim_result(copy_and_suspend(mask, true));
}
SHIM_ALIAS(sigsuspend, "__sigsuspend");

/* The headers give the name sigpause to the X/Open form, and the plain symbol is BSD's. */
SHIM_EXPORT int signals_pause(int signal_or_mask, int is_signal) __asm__("__sigpause");
SHIM_EXPORT int signals_pause_xopen(int signal) __asm__("__xpg_sigpause");
SHIM_EXPORT int signals_pause_bsd(int mask) __asm__("sigpause");

int signals_pause(int signal_or_mask, int is_signal)
{
    sigset_t mask = {{(unsigned)signal_or_mask}};
    if (is_signal && (shim_result(signals_mask(SIG_BLOCK, NULL, mask.__val)) != 0 ||
                      sigdelset(&mask, signal_or_mask) != 0))
        return -1;
    return (int)shim_result(copy_and_suspend(&mask, true));
}

int signals_pause_xopen(int signal)
{
    return signals_pause(signal, 1);
}

int signals_pause_bsd(int mask)
{
    return signals_pause(mask, 0);
}

/* ---- sigwait ---- */

static long wait_in_kernel(os_sigset set, siginfo_t *info, const struct timespec *timeout)
{
    return cpu_syscall(SYS_rt_sigtimedwait, (long)&set, (long)info, (long)timeout, sizeof set, 0,
                       0);
}

static long wait_in_libc(os_sigset set, siginfo_t *info, const struct timespec *timeout)
{
    const sigset_t signals = {{set}};
    const int saved_errno = errno;
    const int signal = SHIM_NEXT(sigtimedwait)(&signals, info, timeout);
    const int error = errno;
    errno = saved_errno;
    return signal < 0 ? -error : signal;
}

static long copy_and_wait(const void *set, siginfo_t *info, const struct timespec *timeout,
                          trap_waiter *wait)
{
    trap_take_over();
    os_sigset signals = 0;
    struct timespec limit = {0};
    if (!trap_copy(&signals, set, sizeof signals) ||
        (timeout && !trap_copy(&limit, timeout, sizeof limit)))
        return -EFAULT;
    siginfo_t found = {0};
    const long signal = trap_sigtimedwait(signals, &found, timeout ? &limit : NULL, wait);
    if (wait == wait_in_libc && found.si_code == SI_TKILL)
        found.si_code = SI_USER; /* as libc reports it */
    return signal < 0 || !info || trap_copy(info, &found, sizeof found) ? signal : -EFAULT;
}

long signals_wait(const os_sigset *set, siginfo_t *info, const struct timespec *timeout)
{
    return copy_and_wait(set, info, timeout, wait_in_kernel);
}

SHIM_EXPORT int sigtimedwait(const sigset_t *set, siginfo_t *info, const struct timespec *timeout)
{
    return (int)shim_result(copy_and_wait(set, info, timeout, wait_in_libc));
}

SHIM_EXPORT int sigwaitinfo(const sigset_t *set, siginfo_t *info)
{
    return (int)shim_result(copy_and_wait(set, info, NULL, wait_in_libc));
}

SHIM_EXPORT int sigwait(const sigset_t *set, int *signal)
{
    long result = -EINTR;
    while (result == -EINTR)
        result = copy_and_wait(set, NULL, NULL, wait_in_libc);
    if (result < 0)
        return (int)-result;
    *signal = (int)result;
    return 0;
}
