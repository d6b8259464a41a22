/* Every way that libc offers to set a signal's action. Its own forms call its own sigaction, which
 * cannot be interposed, so each is restated here. */
#include "os/cpu.h"
#include "shim/shim.h"
#include "signals/signals.h"
#include "signals/stacks.h"

/* What siginterrupt has asked of later calls to signal. */
static _Atomic os_sigset interrupting;

int signals_action(int signal, const struct trap_action *action, struct trap_action *old)
{
    trap_take_over();
    struct trap_action wanted = {0};
    struct trap_action before = {0};
    if (action && !trap_copy(&wanted, action, sizeof wanted))
        return -EFAULT;
    const int error = trap_sigaction(signal, action ? &wanted : NULL, &before);
    if (error)
        return error;
    if (action && trap_wants_alternate(&wanted) != trap_wants_alternate(&before))
        stacks_follow_handlers();
    return !old || trap_copy(old, &before, sizeof before) ? 0 : -EFAULT;
}

static bool is_programs(int signal)
{
    if (signal >= 1 && signal <= LAST_SIGNAL && !(SIGNAL_BIT(signal) & SIGNALS_OF_GLIBC))
        return true;
    errno = EINVAL;
    return false;
}

static int change_action(int signal, const struct sigaction *action, struct sigaction *old)
{
    if (!is_programs(signal))
        return -1;
    struct trap_action wanted = {0};
    struct trap_action before = {0};
    if (action) {
        wanted.handler = action->sa_sigaction;
        wanted.flags = (unsigned)action->sa_flags | CPU_RESTORER_FLAG;
        wanted.restorer = CPU_RESTORER_FLAG ? CPU_RESTORER : action->sa_restorer;
        wanted.mask = signals_of(&action->sa_mask);
    }
    const int error = signals_action(signal, action ? &wanted : NULL, &before);
    if (!error && old) {
        old->sa_sigaction = before.handler;
        old->sa_flags = (int)before.flags;
        old->sa_restorer = before.restorer;
        old->sa_mask = (sigset_t){{before.mask}};
    }
    return (int)shim_result(error);
}

static sighandler_t change_handler(int signal, sighandler_t handler, unsigned flags, os_sigset mask)
{
    const struct sigaction action = {
        .sa_handler = handler, .sa_flags = (int)flags, .sa_mask = {{mask}}};
    struct sigaction old = {0};
    if (handler == SIG_ERR) {
        errno = EINVAL;
        return SIG_ERR;
    }
    return change_action(signal, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

SHIM_EXPORT int sigaction(int signal, const struct sigaction *action, struct sigaction *old)
{
    return change_action(signal, action, old);
}
SHIM_ALIAS(sigaction, "__sigaction");

SHIM_EXPORT sighandler_t signal(int number, sighandler_t handler)
{
    if (!is_programs(number))
        return SIG_ERR;
    const os_sigset bit = SIGNAL_BIT(number);
    return change_handler(number, handler, interrupting & bit ? 0 : SA_RESTART, bit);
}
SHIM_ALIAS(signal, "bsd_signal");
SHIM_ALIAS(signal, "ssignal");

SHIM_EXPORT sighandler_t sysv_signal(int signal, sighandler_t handler)
{
    return change_handler(signal, handler, SA_RESETHAND | SA_NODEFER, 0);
}
SHIM_ALIAS(sysv_signal, "__sysv_signal");

SHIM_EXPORT int sigignore(int signal)
{
    return change_handler(signal, SIG_IGN, 0, 0) == SIG_ERR ? -1 : 0;
}

SHIM_EXPORT sighandler_t sigset(int signal, sighandler_t handler)
{
    struct sigaction current = {0};
    if (change_action(signal, NULL, &current) != 0)
        return SIG_ERR;
    if (handler != SIG_HOLD && change_handler(signal, handler, 0, 0) == SIG_ERR)
        return SIG_ERR;
    const os_sigset bit = SIGNAL_BIT(signal);
    os_sigset before = 0;
    if (shim_result(signals_mask(handler == SIG_HOLD ? SIG_BLOCK : SIG_UNBLOCK, &bit, &before)))
        return SIG_ERR;
    return before & bit ? SIG_HOLD : current.sa_handler;
}

SHIM_EXPORT int siginterrupt(int signal, int interrupt)
{
    struct sigaction action = {0};
    if (change_action(signal, NULL, &action) != 0)
        return -1;
    if (interrupt) {
        interrupting |= SIGNAL_BIT(signal);
        action.sa_flags &= ~SA_RESTART;
    } else {
        interrupting &= ~SIGNAL_BIT(signal);
        action.sa_flags |= SA_RESTART;
    }
    return change_action(signal, &action, NULL);
}
