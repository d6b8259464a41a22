/* What happens when a signal arrives: the library has its turn, and then the program. */
#include <sys/mman.h>

#include "os/cpu.h"
#include "signal/state.h"

/* Without trap_take_over nobody tells us of a siglongjmp out of the program's handler. This
 * signal, which the kernel never raises, is then blocked in place of ours: while it stays so, the
 * handler is still running. */
#define STAND_IN SIGNAL_BIT(SIGSTKFLT)

enum {
    STACK_BYTES = 64 * 1024,
    STACK_COUNT = 256,
};

static struct {
    _Atomic bool busy;
    char *top; /* belongs to whoever set busy */
} stacks[STACK_COUNT] BULKY;
static _Atomic bool has_stacks;

/* ---- Delivery to the program ---- */

struct delivery {
    struct trap_action action;
    int signal;
    siginfo_t *info;
    ucontext_t *context;
};

static os_sigset blocked_by(const struct delivery *delivery)
{
    const struct trap_action *const action = &delivery->action;
    return action->mask | (action->flags & SA_NODEFER ? 0 : SIGNAL_BIT(delivery->signal));
}

/* The handler finds the believed mask in its context, and may change it there. */
static void run_handler(const struct delivery *delivery, const os_sigset *real_mask)
{
    os_sigset *const saved = trap_context_mask(delivery->context);
    const os_sigset closed = *saved & trap_library.owned; /* only on the way into exec or a wait */
    *saved = (*saved & ~trap_library.owned) | trap_thread.blocked;
    trap_thread.blocked |= blocked_by(delivery) & trap_library.owned;
    if (trap_thread.disarmed)
        trap_rearm();
    if (real_mask)
        os_set_signal_mask(*real_mask);
    else if (closed)
        trap_change_real_mask(SIG_UNBLOCK, closed, NULL);

    trap_thread.handlers++;
    delivery->action.handler(delivery->signal, delivery->info, delivery->context);
    trap_thread.handlers--;

    trap_believe(*saved & trap_library.owned);
    *saved = (*saved & ~trap_library.owned) | closed;
    if (trap_held() & ~trap_thread.blocked) {
        os_block_signals(); /* so that they arrive after the return */
        trap_release(~trap_thread.blocked);
    }
}

bool trap_in_handler(void)
{
    return trap_thread.handlers != 0;
}

void trap_on_signal(int signal, siginfo_t *info, void *context)
{
    const struct delivery delivery = {trap_load_action(signal), signal, info, context};
    run_handler(&delivery, NULL);
}

static void run_trap_handler(void *argument)
{
    const struct delivery *const delivery = argument;
    os_sigset mask = *trap_context_mask(delivery->context) | blocked_by(delivery);
    mask = (mask & ~trap_library.owned) | (trap_library.taken_over ? 0 : STAND_IN);
    run_handler(delivery, &mask);
}

static bool is_on(const stack_t *stack, const void *address)
{
    return (uintptr_t)address - (uintptr_t)stack->ss_sp < stack->ss_size;
}

/* The top of the alternate stack if the handler wants it and the kernel has not moved us there. */
static char *stack_to_enter(const struct delivery *delivery)
{
    const stack_t *const stack = &delivery->context->uc_stack;
    if (!(delivery->action.flags & SA_ONSTACK) || stack->ss_size == 0 ||
        is_on(stack, delivery->context))
        return NULL;
    return (char *)stack->ss_sp + stack->ss_size;
}

/* Whether the kernel has moved us there for the library's sake alone. */
static bool is_misplaced(const struct delivery *delivery)
{
    const stack_t *const stack = &delivery->context->uc_stack;
    return !(delivery->action.flags & SA_ONSTACK) && is_on(stack, delivery->context) &&
           !is_on(stack, (const char *)cpu_stack_pointer(delivery->context) - 1);
}

/* The signal arrives again as the handler returns, and finds no alternate stack. The kernel does
 * not give one up while we are on it. */
static void send_past_alternate(void *argument)
{
    const struct delivery *const delivery = argument;
    stack_t *const stack = &delivery->context->uc_stack;
    trap_thread.set_aside = *stack;
    trap_thread.mask_aside = *trap_context_mask(delivery->context);
    *stack = (stack_t){.ss_flags = SS_DISABLE};
    *trap_context_mask(delivery->context) = ~SIGNAL_BIT(delivery->signal);
    cpu_syscall(SYS_sigaltstack, (long)stack, 0, 0, 0, 0, 0);
    trap_send_to_self(delivery->info);
}

/* Any delivery disables one with SS_AUTODISARM, until the handler returns. */
__attribute__((noinline)) static void restore_alternate(ucontext_t *context)
{
    context->uc_stack = trap_thread.set_aside;
    *trap_context_mask(context) = trap_thread.mask_aside;
    trap_thread.set_aside.ss_size = 0;
    if (!((unsigned)context->uc_stack.ss_flags & SS_AUTODISARM))
        cpu_syscall(SYS_sigaltstack, (long)&context->uc_stack, 0, 0, 0, 0, 0);
}

/* The signal arrives again as the handler returns, so a core dump shows the faulting instruction
 * and the original siginfo. */
static void take_default_action(const siginfo_t *info, ucontext_t *context, bool forced)
{
    const int signal = info->si_signo;
    if (cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0) == 1) {
        /* A namespace's first process is deaf to signals that are sent, even by itself. */
        if (!forced)
            return;
        if (signal == SIGSYS || info->si_code == SI_KERNEL)
            os_die(signal);
    }
    const struct trap_action reset = {.plain = SIG_DFL};
    if (trap_kernel_action(signal, &reset, NULL) != 0)
        os_die(signal);
    *trap_context_mask(context) = ~SIGNAL_BIT(signal);
    trap_send_to_self(info);
}

static void reset_action(int signal, struct trap_action action)
{
    action.plain = SIG_DFL;
    (void)trap_sigaction(signal, &action, NULL); /* the same call has succeeded before */
}

/* Kept out of trap_on_trap, whose frame a page fault puts on the program's stack. */
__attribute__((noinline)) static void deliver(int signal, siginfo_t *info, ucontext_t *context)
{
    if (trap_answer_nudge(info))
        return;
    if (!trap_library.taken_over && !(*trap_context_mask(context) & STAND_IN))
        trap_thread.blocked = 0;
    const bool forced = info->si_code > 0 && !(signal == SIGBUS && info->si_code == BUS_MCEERR_AO);
    const bool blocked = trap_thread.blocked & SIGNAL_BIT(signal);
    if (forced && signal != SIGSYS && cpu_abandon_copy(context))
        return;
    if (!forced && trap_refused() & SIGNAL_BIT(signal)) {
        trap_hold(info);
        return;
    }
    struct delivery delivery = {trap_load_action(signal), signal, info, context};
    if (blocked || !trap_is_function(&delivery.action)) {
        if (forced || delivery.action.plain == SIG_DFL)
            take_default_action(info, context, forced);
        return;
    }
    if (is_misplaced(&delivery)) {
        trap_on_own_stack(send_past_alternate, &delivery);
        return;
    }
    if (delivery.action.flags & SA_RESETHAND)
        reset_action(signal, delivery.action);
    char *const top = stack_to_enter(&delivery);
    if (top)
        cpu_call_on_stack(top, run_trap_handler, &delivery);
    else
        run_trap_handler(&delivery);
}

/* ---- The library's turn ---- */

struct offer {
    trap_handler *handler;
    siginfo_t *info;
    ucontext_t *context;
    bool taken;
};

static trap_handler *_Atomic first_look, *_Atomic last_resort;

void trap_set_observer(trap_handler *observer)
{
    first_look = observer;
}

void trap_set_rescuer(trap_handler *rescuer)
{
    last_resort = rescuer;
}

static bool takes(trap_handler *handler, const struct offer *offer)
{
    return handler && handler(offer->info, offer->context);
}

static void offer_fault(void *argument)
{
    struct offer *const offer = argument;
    offer->taken =
        takes(first_look, offer) || takes(offer->handler, offer) || takes(last_resort, offer);
}

static char *new_stack(void)
{
    char *const base = os_alloc(PAGE_BYTES + STACK_BYTES);
    if (!base)
        return NULL;
    (void)os_call(SYS_mprotect, base, PAGE_BYTES, PROT_NONE); /* it works without a guard too */
    return base + PAGE_BYTES + STACK_BYTES;
}

/* The program's stack may be a small alternate one or a coroutine's, with room for little more
 * than the kernel's frame. It has to do only when no stack of ours can be had. */
void trap_on_own_stack(void (*function)(void *), void *argument)
{
    if (!has_stacks)
        has_stacks = true;
    for (size_t i = 0; i < STACK_COUNT; i++) {
        if (stacks[i].busy || atomic_exchange(&stacks[i].busy, true))
            continue;
        if (!stacks[i].top)
            stacks[i].top = new_stack();
        if (stacks[i].top)
            cpu_call_on_stack(stacks[i].top, function, argument);
        else
            function(argument);
        stacks[i].busy = false;
        return;
    }
    function(argument);
}

void trap_free_stacks(void)
{
    for (size_t i = 0; i < STACK_COUNT && has_stacks; i++) {
        if (stacks[i].busy)
            stacks[i].busy = false;
    }
}

void trap_on_trap(int signal, siginfo_t *info, void *context)
{
    struct offer offer = {trap_library.handlers[trap_index(signal)], info, context, false};
    if (signal == SIGSYS)
        os_block_signals(); /* the other two as well */
    if (trap_thread.set_aside.ss_size != 0)
        restore_alternate(context);
    if (offer.handler && info->si_code > 0) {
        const int saved_errno = errno;
        if (signal != SIGSYS)
            trap_on_own_stack(offer_fault, &offer);
        else
            offer.taken = offer.handler(info, context);
        errno = saved_errno;
    }
    if (!offer.taken)
        deliver(signal, info, context);
}

bool trap_copy(void *to, const void *from, size_t size)
{
    return cpu_copy(to, from, size);
}
