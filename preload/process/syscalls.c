#include "process/syscalls.h"

#include <limits.h>

#include "guard/signalfd.h"
#include "process/exec.h"
#include "process/exit.h"
#include "process/fork.h"
#include "process/identity.h"
#include "service/service.h"
#include "signals/signals.h"

/* A trap comes from libc itself, which later restores the mask by a call that we never see. So
 * this changes the real mask alone, in the context that the handler returns to. */
static long change_trapped_mask(const long args[6], ucontext_t *trapped)
{
    os_sigset *const mask = trapped->uc_sigmask.__val;
    const os_sigset before = *mask;
    os_sigset set = 0;
    if (args[1]) {
        if (!trap_copy(&set, (void *)args[1], sizeof set))
            return -EFAULT;
        if ((int)args[0] == SIG_BLOCK)
            set |= before;
        else if ((int)args[0] == SIG_UNBLOCK)
            set = before & ~set;
        else if ((int)args[0] != SIG_SETMASK)
            return -EINVAL;
        *mask = set & ~TRAP_SIGNALS;
    }
    return !args[2] || trap_copy((void *)args[2], &before, sizeof before) ? 0 : -EFAULT;
}

/* Returning from a handler also puts back the alternate stack that its context names. */
static long change_alternate_stack(const long args[6], ucontext_t *trapped)
{
    const int error = signals_alternate_stack((stack_t *)args[0], (stack_t *)args[1]);
    if (error || !trapped || !args[0])
        return error;
    return signals_alternate_stack(NULL, &trapped->uc_stack);
}

static long without_helper(long number, const long args[6])
{
    struct pins pins = {0};
    if (number == SYS_setgroups)
        pins_add(&pins, (void *)args[1], MIN((size_t)args[0], NGROUPS_MAX) * sizeof(gid_t),
                 ACCESS_READ);
    identity_before_change();
    const long result = cpu_syscall(number, args[0], args[1], args[2], 0, 0, 0);
    service_resume();
    pins_release(&pins);
    return result;
}

static bool signal_syscall(long number, const long args[6], ucontext_t *trapped, long *result)
{
    /* With another size of set the kernel refuses the call. */
    const long set_size = sizeof(os_sigset);
    if (number == SYS_rt_sigaction && args[3] == set_size)
        *result = signals_action((int)args[0], (void *)args[1], (void *)args[2]);
    else if (number == SYS_rt_sigprocmask && args[3] == set_size)
        *result = trapped ? change_trapped_mask(args, trapped)
                          : signals_mask((int)args[0], (void *)args[1], (void *)args[2]);
    else if (number == SYS_rt_sigpending && args[1] == set_size)
        *result = signals_pending((void *)args[0]);
    else if (number == SYS_rt_sigsuspend && args[1] == set_size)
        *result = signals_suspend((void *)args[0]);
    else if (number == SYS_rt_sigtimedwait && args[3] == set_size)
        *result = signals_wait((void *)args[0], (void *)args[1], (void *)args[2]);
    else if ((number == SYS_OLD(signalfd) || number == SYS_signalfd4) && args[2] == set_size)
        *result = signalfd_open((int)args[0], (void *)args[1],
                                number == SYS_signalfd4 ? (int)args[3] : 0);
    else if (number == SYS_sigaltstack)
        *result = change_alternate_stack(args, trapped);
    else
        return false;
    return true;
}

bool process_syscall(long number, const long args[6], ucontext_t *trapped, long *result)
{
    switch (number) {
    case SYS_OLD(fork):
    case SYS_clone:
    case SYS_clone3:
        return !trapped && fork_syscall(number, args, result);
    case SYS_execve:
    case SYS_execveat:
        *result = exec_syscall(number, args);
        return true;
    case SYS_exit_group:
        exit_prepare();
        return false;
    case SYS_unshare:
    case SYS_setns:
    case SYS_setuid:
    case SYS_setgid:
    case SYS_setreuid:
    case SYS_setregid:
    case SYS_setresuid:
    case SYS_setresgid:
    case SYS_setgroups:
        *result = without_helper(number, args);
        return true;
    default:
        return signal_syscall(number, args, trapped, result);
    }
}
