#include "signals/stacks.h"

#include "base/config.h"
#include "guard/keep.h"
#include "guard/state.h"
#include "pager/pager.h"
#include "shim/plots.h"
#include "shim/shim.h"
#include "signals/signals.h"
#include "signals/spares.h"

/* The usual RLIMIT_STACK. */
#define DEEPEST_STACK ((size_t)8 << 20)

/* A smaller one may not hold a page fault's frame, which the program never meant it to. */
#define LEAST_ALTERNATE ((size_t)8 << 10)

void stacks_keep_below(const void *top)
{
    top = (const void *)untagged(top);
    const char *const last = (const char *)top - 1;
    struct region_info region;
    if (!arena_contains(last))
        return;
    if (!pager_query(last, &region) || (char *)region.start > last ||
        region.kind == REGION_FOREIGN) {
        plots_withhold(last + 1 - DEEPEST_STACK, DEEPEST_STACK);
        return;
    }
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
static _Thread_local stack_t hidden; /* the program's, if the spare has ever stood in for it */

static int exchange(const stack_t *stack, stack_t *old)
{
    return (int)cpu_syscall(SYS_sigaltstack, (long)stack, (long)old, 0, 0, 0, 0);
}

/* Only the kernel knows, since the end of a handler undoes any exchange that was made in it. */
static bool has_spare(void)
{
    stack_t now = {0};
    return exchange(NULL, &now) == 0 && spares_include(&now);
}

void stacks_drop_alternate(void)
{
    if (has_spare() || exchange(&(stack_t){.ss_flags = SS_DISABLE}, NULL) == 0)
        stacks_alternate = NULL;
    hidden = (stack_t){0};
}

void stacks_follow_handlers(void)
{
    if (!stacks_alternate || trap_on_loan() || !shim_preloaded())
        return;
    const os_sigset mask = os_block_signals();
    stack_t spare = {0}, before = {0};
    if (trap_alternate_is_wanted()) {
        if (hidden.ss_size != 0 && has_spare())
            (void)exchange(&hidden, NULL); /* refused only while a handler runs on the spare */
    } else if (spares_fill_in(&spare) && exchange(&spare, &before) == 0 &&
               !spares_include(&before)) {
        hidden = before;
    }
    os_set_signal_mask(mask);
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
    const int error = exchange(stack ? &wanted : NULL, &before);
    if (error)
        return error;
    if (spares_include(&before))
        before = hidden.ss_size != 0 ? hidden : (stack_t){.ss_flags = SS_DISABLE};
    if (stack && !trap_on_loan()) {
        stacks_alternate = wanted.ss_flags & SS_DISABLE ? NULL : wanted.ss_sp;
        hidden = (stack_t){0};
        if (wanted.ss_size < LEAST_ALTERNATE)
            stacks_follow_handlers();
    }
    return !old || trap_copy(old, &before, sizeof before) ? 0 : -EFAULT;
}

SHIM_EXPORT int sigaltstack(const stack_t *stack, stack_t *old)
{
    return (int)shim_result(signals_alternate_stack(stack, old));
}
