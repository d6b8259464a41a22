#include "signals/stacks.h"

#include "base/config.h"
#include "guard/keep.h"
#include "guard/state.h"
#include "pager/pager.h"
#include "shim/shim.h"
#include "signals/signals.h"
#include "signals/spares.h"

/* The usual RLIMIT_STACK. */
#define DEEPEST_STACK ((size_t)8 << 20)

void stacks_keep_below(const void *top)
{
    top = (const void *)untagged(top);
    const char *const last = (const char *)top - 1;
    struct region_info region;
    if (!arena_contains(last) || !pager_query(last, &region) || (char *)region.start > last)
        return;
    const size_t deepest = region.kind == REGION_HEAP ? config.threshold : DEEPEST_STACK;
    const size_t room = (uintptr_t)top - (uintptr_t)region.start;
    const size_t size = region.kind == REGION_MALLOC ? room : MIN(room, deepest);
    keep_resident((const char *)top - size, size);
}

void stacks_allow_trap(void)
{
    const os_sigset trap = SIGNAL_BIT(SIGSYS);
    if (arena_contains(&trap) && guard_has_filter())
        cpu_syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, (long)&trap, 0, sizeof trap, 0, 0);
}

_Thread_local const void *stacks_alternate;

void stacks_drop_alternate(void)
{
    const stack_t none = {.ss_flags = SS_DISABLE};
    if (cpu_syscall(SYS_sigaltstack, (long)&none, 0, 0, 0, 0, 0) == 0)
        stacks_alternate = NULL;
}

int signals_alternate_stack(const stack_t *stack, stack_t *old)
{
    trap_take_over();
    stack_t wanted = {0};
    stack_t before = {0};
    if (stack && !trap_copy(&wanted, stack, sizeof wanted))
        return -EFAULT;
    if (stack && !(wanted.ss_flags & SS_DISABLE))
        keep_resident(wanted.ss_sp, wanted.ss_size);
    const long error =
        cpu_syscall(SYS_sigaltstack, stack ? (long)&wanted : 0, (long)&before, 0, 0, 0, 0);
    if (error)
        return (int)error;
    if (stack && !trap_on_loan())
        stacks_alternate = wanted.ss_flags & SS_DISABLE ? NULL : wanted.ss_sp;
    if (stacks_alternate) /* the program may not keep it valid, unless a handler needs it */
        trap_prefer_alternate(false);
    if (spares_include(&before))
        before = (stack_t){.ss_flags = SS_DISABLE};
    return !old || trap_copy(old, &before, sizeof before) ? 0 : -EFAULT;
}

SHIM_EXPORT int sigaltstack(const stack_t *stack, stack_t *old)
{
    return (int)shim_result(signals_alternate_stack(stack, old));
}
