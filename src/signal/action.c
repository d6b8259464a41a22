/* The kernel's action for each of the three signals is trap_on_trap; the program's is kept here.
 * Once trap_take_over has run, the program's handlers for all other signals are entered through
 * trap_on_signal, which keeps the believed mask in step with the real one. */
#include "os/cpu.h"
#include "signal/state.h"

#define UNBLOCKABLE (SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP))

_Thread_local struct trap_thread trap_thread;
struct trap_library trap_library;
static struct trap_process process = {.lock = {.rank = LOCK_ACTIONS}};
static _Atomic bool prefers_alternate;

struct trap_process *trap_process(void)
{
    return trap_thread.borrowed ? trap_thread.borrowed : &process;
}

int trap_kernel_action(int signal, const struct trap_action *action, struct trap_action *old)
{
    return (int)cpu_syscall(SYS_rt_sigaction, signal, (long)action, (long)old, sizeof(os_sigset), 0,
                            0);
}

struct trap_action trap_load_action(int signal)
{
    const struct trap_process *const state = trap_process();
    for (;; cpu_relax()) {
        const uint32_t version = state->version;
        const struct trap_action action = state->actions[signal];
        atomic_thread_fence(memory_order_acquire);
        if (version % 2 == 0 && version == state->version)
            return action;
    }
}

static void store_action(int signal, const struct trap_action *action)
{
    struct trap_process *const state = trap_process();
    state->version++;
    atomic_thread_fence(memory_order_release); /* whoever sees a new field sees that too */
    state->actions[signal] = *action;
    state->actions[signal].mask &= ~UNBLOCKABLE;
    state->version++;
}

static os_sigset lock_actions(void)
{
    const os_sigset mask = os_block_signals();
    lock_acquire(&trap_process()->lock);
    return mask;
}

static void unlock_actions(os_sigset mask)
{
    lock_release(&trap_process()->lock);
    os_set_signal_mask(mask);
}

/* A program that takes other signals on its alternate stack keeps that stack valid, and may well be
 * running on one that cannot take a frame, as Erlang's compiled code does. */
static bool alternate_is_valid(void)
{
    return trap_process()->on_stack || prefers_alternate;
}

static bool goes_to_alternate(int signal)
{
    const struct trap_action theirs = trap_load_action(signal);
    if (!trap_is_function(&theirs))
        return alternate_is_valid();
    return (theirs.flags & SA_ONSTACK) ||
           (alternate_is_valid() && trap_library.handlers[trap_index(signal)]);
}

/* Installs trap_on_trap with the flags that the kernel acts on before any handler runs. SIGSYS
 * stays off the alternate stack, because other handlers nest on top of a guarded call. So its
 * handler may start on a stack that is paged, and must be able to fault. */
static int arm(int signal)
{
    const struct trap_action *const theirs = &trap_process()->actions[signal];
    if (theirs->plain == SIG_IGN && !trap_library.handlers[trap_index(signal)])
        return trap_kernel_action(signal, theirs, NULL);
    const unsigned long shared =
        trap_is_function(theirs) ? theirs->flags & (SA_RESTART | SA_EXPOSE_TAGBITS) : SA_RESTART;
    const bool is_fault = signal != SIGSYS;
    const struct trap_action ours = {
        .handler = trap_on_trap,
        .flags = SA_SIGINFO | CPU_RESTORER_FLAG | shared |
                 (is_fault && goes_to_alternate(signal) ? SA_ONSTACK : 0),
        .restorer = CPU_RESTORER,
        .mask = is_fault ? ~(os_sigset)0 : ~(SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS)),
    };
    return trap_kernel_action(signal, &ours, NULL);
}

static void arm_owned(void)
{
    for (int signal = 1; signal <= SIGSYS; signal++) {
        if (trap_library.owned & SIGNAL_BIT(signal))
            (void)arm(signal); /* the same call has succeeded before */
    }
}

void trap_rearm(void)
{
    const os_sigset mask = lock_actions();
    arm_owned();
    trap_thread.disarmed = false;
    unlock_actions(mask);
}

void trap_prefer_alternate(void)
{
    prefers_alternate = true;
    if (trap_library.owned)
        trap_rearm();
}

bool trap_alternate_is_wanted(void)
{
    for (int signal = 1; signal <= SIGSYS; signal++) {
        const struct trap_action action = trap_load_action(signal);
        if (TRAP_SIGNALS & SIGNAL_BIT(signal) && trap_wants_alternate(&action))
            return true;
    }
    return trap_others_use_alternate();
}

bool trap_others_use_stack(void)
{
    for (int signal = 1; signal <= LAST_SIGNAL; signal++) {
        const struct trap_action action = trap_load_action(signal);
        if (signal != SIGSEGV && signal != SIGBUS && trap_is_function(&action) &&
            !trap_wants_alternate(&action))
            return true;
    }
    return false;
}

bool trap_others_use_alternate(void)
{
    return trap_process()->on_stack != 0;
}

static int own(int signal)
{
    struct trap_action current = {0};
    const int error = trap_kernel_action(signal, NULL, &current);
    if (error)
        return error;
    if (current.handler != trap_on_trap)
        store_action(signal, &current);
    trap_library.owned |= SIGNAL_BIT(signal);
    return arm(signal);
}

int trap_install(int signal, trap_handler *handler)
{
    if (signal != SIGSEGV && signal != SIGBUS && signal != SIGSYS)
        return -EINVAL;
    const os_sigset mask = lock_actions();
    trap_library.handlers[trap_index(signal)] = handler;
    const int error = own(signal);
    unlock_actions(mask);
    return error;
}

void trap_take_over(void)
{
    if (trap_library.taken_over)
        return;
    const os_sigset mask = lock_actions();
    /* A sandbox that refuses these refuses trap_install too, which reports it. */
    (void)own(SIGSEGV);
    (void)own(SIGBUS);
    (void)own(SIGSYS);
    trap_library.taken_over = true;
    trap_believe(mask);
    unlock_actions(mask & ~TRAP_SIGNALS);
}

static int exchange_trap_action(int signal, const struct trap_action *action,
                                struct trap_action *old)
{
    *old = trap_process()->actions[signal];
    if (!action)
        return 0;
    store_action(signal, action);
    if (action->plain == SIG_IGN)
        trap_drop_held(signal);
    return arm(signal);
}

static void note_stack_choice(int signal, const struct trap_action *action)
{
    struct trap_process *const state = trap_process();
    const os_sigset before = state->on_stack;
    state->on_stack &= ~SIGNAL_BIT(signal);
    if (trap_wants_alternate(action))
        state->on_stack |= SIGNAL_BIT(signal);
    if (!before != !state->on_stack)
        arm_owned();
}

/* The table keeps the last function even after SIG_DFL or SIG_IGN has replaced it, for a signal
 * that is already on its way to trap_on_signal. */
static int exchange_other_action(int signal, const struct trap_action *action,
                                 struct trap_action *old)
{
    const struct trap_action before = trap_process()->actions[signal];
    struct trap_action wrapped;
    if (action && trap_is_function(action)) {
        store_action(signal, action);
        wrapped = *action;
        wrapped.handler = trap_on_signal;
        wrapped.flags |= SA_SIGINFO;
        wrapped.mask &= ~TRAP_SIGNALS;
        action = &wrapped;
    }
    const int error = trap_kernel_action(signal, action, old);
    if (!error && action)
        note_stack_choice(signal, action);
    if (!error && old->handler == trap_on_signal) {
        old->handler = before.handler;
        old->flags &= before.flags | ~(unsigned long)SA_SIGINFO;
        old->mask = before.mask;
    }
    return error;
}

int trap_sigaction(int signal, const struct trap_action *action, struct trap_action *old)
{
    if (signal < 1 || signal > LAST_SIGNAL)
        return -EINVAL;
    struct trap_action unused = {0};
    old = old ? old : &unused;
    const os_sigset mask = lock_actions();
    const int error = trap_library.owned & SIGNAL_BIT(signal)
                          ? exchange_trap_action(signal, action, old)
                          : exchange_other_action(signal, action, old);
    unlock_actions(mask);
    return error;
}

/* ---- New processes ---- */

void trap_before_exec(bool alone)
{
    /* An ignored signal stays ignored across exec, but meanwhile it would kill another thread
     * that took a page fault. */
    for (int signal = 1; alone && signal <= SIGSYS; signal++) {
        const struct trap_action action = trap_load_action(signal);
        if (trap_library.owned & SIGNAL_BIT(signal) && action.plain == SIG_IGN) {
            const os_sigset mask = os_block_signals();
            trap_thread.disarmed = trap_kernel_action(signal, &action, NULL) == 0;
            os_set_signal_mask(mask);
        }
    }
    if (trap_thread.blocked) {
        trap_change_real_mask(SIG_BLOCK, trap_thread.blocked, NULL);
        trap_release(trap_thread.blocked);
    }
}

void trap_after_exec(void)
{
    if (trap_thread.disarmed)
        trap_rearm();
    if (trap_thread.blocked)
        trap_change_real_mask(SIG_UNBLOCK, trap_library.owned, NULL);
}

void trap_before_fork(void)
{
    lock_acquire(&trap_process()->lock);
}

void trap_after_fork(bool in_child)
{
    if (in_child) {
        if (trap_thread.borrowed) /* the child of a vfork child has memory of its own */
            process = *trap_thread.borrowed;
        trap_thread.borrowed = NULL;
        trap_process()->held.signals = 0;
        trap_thread.held.signals = 0;
        for (int i = 0; i < TRAP_COUNT; i++)
            process.starting[i] = process.waiter[i] = 0;
        trap_thread.id = 0;
        trap_believe(trap_thread.blocked);
        trap_free_stacks();
    }
    lock_release(&trap_process()->lock);
}

struct trap_loan {
    struct trap_thread parent;
    struct trap_process child;
};

struct trap_loan *trap_before_vfork(void)
{
    struct trap_loan *const loan = os_alloc(sizeof *loan);
    if (!loan)
        return NULL;
    for (int signal = 1; signal <= LAST_SIGNAL; signal++)
        loan->child.actions[signal] = trap_load_action(signal);
    loan->child.lock.rank = LOCK_ACTIONS;
    loan->child.on_stack = trap_process()->on_stack;
    loan->parent = trap_thread;
    trap_thread.held.signals = 0;
    trap_thread.borrowed = &loan->child;
    return loan;
}

void trap_after_vfork(struct trap_loan *loan)
{
    trap_thread = loan->parent;
    os_free(loan, sizeof *loan);
}

bool trap_on_loan(void)
{
    return trap_thread.borrowed != NULL;
}
