#include "guard/signalfd.h"

#include <sys/signalfd.h>

#include "shim/shim.h"
#include "signal/trap.h"

/* Those of the three that any signalfd has asked for. */
static _Atomic os_sigset watched;

long signalfd_open(int fd, const os_sigset *set, int flags)
{
    trap_take_over();
    os_sigset signals = 0;
    if (!trap_copy(&signals, set, sizeof signals))
        return -EFAULT;
    watched |= signals & TRAP_SIGNALS;
    return cpu_syscall(SYS_signalfd4, fd, (long)&signals, sizeof signals, flags, 0, 0);
}

SHIM_EXPORT int signalfd(int fd, const sigset_t *set, int flags)
{
    return (int)shim_result(signalfd_open(fd, (const os_sigset *)set, flags));
}

/* A call with a mask of its own would open the signals again, and be interrupted by them. */
static bool may_look(long number, const long args[6])
{
    switch (number) {
    case SYS_read:
    case SYS_readv:
    case SYS_OLD(poll):
    case SYS_OLD(epoll_wait):
        return true;
    case SYS_ppoll:
        return !args[3];
    case SYS_epoll_pwait:
        return !args[4];
    default:
        return false;
    }
}

os_sigset signalfd_to_show(long number, const long args[6])
{
    return watched && may_look(number, args) ? watched & trap_held() & trap_blocked() : 0;
}

/* With these arguments the calls cannot fail. */
void signalfd_show(os_sigset signals)
{
    cpu_syscall(SYS_rt_sigprocmask, SIG_BLOCK, (long)&signals, 0, sizeof signals, 0, 0);
    trap_release(signals);
}

void signalfd_hide(os_sigset signals)
{
    cpu_syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, (long)&signals, 0, sizeof signals, 0, 0);
}
