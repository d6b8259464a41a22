/* Every way that libc offers to block a signal, or to ask what is blocked or pending. */
#include "shim/shim.h"
#include "signals/signals.h"

int signals_mask(int how, const os_sigset *set, os_sigset *old)
{
    trap_take_over();
    os_sigset change = 0;
    os_sigset before = 0;
    if (set && !trap_copy(&change, set, sizeof change))
        return -EFAULT;
    const int error = trap_sigprocmask(how, set ? &change : NULL, &before);
    if (error)
        return error;
    return !old || trap_copy(old, &before, sizeof before) ? 0 : -EFAULT;
}

int signals_pending(os_sigset *set)
{
    trap_take_over();
    os_sigset pending = 0;
    const long error = cpu_syscall(SYS_rt_sigpending, (long)&pending, sizeof pending, 0, 0, 0, 0);
    if (error)
        return (int)error;
    pending |= trap_held() & trap_blocked();
    return trap_copy(set, &pending, sizeof pending) ? 0 : -EFAULT;
}

static int change_mask(int how, const sigset_t *set, sigset_t *old)
{
    const os_sigset change = set ? signals_of(set) & ~SIGNALS_OF_GLIBC : 0;
    return signals_mask(how, set ? &change : NULL, (os_sigset *)old);
}

SHIM_EXPORT int sigprocmask(int how, const sigset_t *set, sigset_t *old)
{
    return (int)shim_result(change_mask(how, set, old));
}

SHIM_EXPORT int pthread_sigmask(int how, const sigset_t *set, sigset_t *old)
{
    return -change_mask(how, set, old);
}

SHIM_EXPORT int sigpending(sigset_t *set)
{
    return (int)shim_result(signals_pending((os_sigset *)set));
}

/* ---- System V ---- */

static int change_one(int how, int signal)
{
    sigset_t set = {0};
    return sigaddset(&set, signal) == 0 ? (int)shim_result(change_mask(how, &set, NULL)) : -1;
}

SHIM_EXPORT int sighold(int signal)
{
    return change_one(SIG_BLOCK, signal);
}

SHIM_EXPORT int sigrelse(int signal)
{
    return change_one(SIG_UNBLOCK, signal);
}

/* ---- BSD, where a mask is an int ---- */

static int change_low_signals(int how, int mask)
{
    const sigset_t set = {{(unsigned)mask}};
    sigset_t old = {0};
    return shim_result(change_mask(how, &set, &old)) == 0 ? (int)signals_of(&old) : -1;
}

SHIM_EXPORT int sigblock(int mask)
{
    return change_low_signals(SIG_BLOCK, mask);
}

SHIM_EXPORT int sigsetmask(int mask)
{
    return change_low_signals(SIG_SETMASK, mask);
}

SHIM_EXPORT int siggetmask(void)
{
    return change_low_signals(SIG_BLOCK, 0);
}

/* A mask survives exec, and must be a pretence before the first fault. */
__attribute__((constructor(101))) static void adopt_inherited_mask(void)
{
    os_sigset mask = 0;
    if (os_call(SYS_rt_sigprocmask, SIG_BLOCK, 0, &mask, sizeof mask) != 0 || mask & TRAP_SIGNALS)
        trap_take_over();
}
