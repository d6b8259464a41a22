/* Stacks in managed memory that a runtime enters by its own assembly, as Boost.Context and SBCL do.
 * No call names them, so they are known by the stack pointer: at a fault or a trap, or when the
 * library is about to block signals there. From then on they stay resident. */
#include <stdatomic.h>

#include "base/log.h"
#include "guard/keep.h"
#include "heap/span.h"
#include "pager/pager.h"
#include "process/fork.h"
#include "shim/arch.h"
#include "shim/shim.h"
#include "signal/trap.h"
#include "signals/spares.h"
#include "signals/stacks.h"

#define BYTES_BELOW ((size_t)8 << 20) /* the usual RLIMIT_STACK */
#define BYTES_ABOVE ((size_t)64 << 10)
#define REMEDY "set USERSWAP_SMALL=off and a USERSWAP_THRESHOLD above the size of its stacks"
#define BYTES_TO_SWITCH 512 /* that it takes to get to a stack of the library's */

/* Returns true if the stack was not known. */
static bool keep_stack(const char *pointer)
{
    const char *const last = pointer - 1;
    struct region_info region;
    if (!arena_contains(last) || !pager_query(last, &region) || (char *)region.start > last ||
        region.kind == REGION_FOREIGN)
        return false;
    const struct span *const span = span_of(last);
    if (span) {
        /* The page at hand may be kept only for a neighbour's sake. */
        const char *const block = span->run.start + span_index(span, last) * span->size;
        keep_resident(block, span->size);
        return !(region.traits & TRAIT_STACK) || block < (char *)region.start;
    }
    if (region.traits & TRAIT_STACK)
        return false;
    const size_t offset = (size_t)(pointer - (char *)region.start);
    const size_t below = MIN(offset, BYTES_BELOW);
    keep_resident(pointer - below, below + MIN(region.size - offset, BYTES_ABOVE));
    return true;
}

static void keep_stack_at(void *pointer)
{
    (void)keep_stack(pointer);
}

/* Out of line, so that the caller's next calls use the same bytes. */
__attribute__((noinline)) static void touch_margin(void)
{
    volatile char margin[BYTES_TO_SWITCH];
    margin[0] = 0;
    __asm__ volatile("" : : "r"(margin)); /* or clang would keep only that byte */
}

static os_sigset block_signals_here(void)
{
    touch_margin(); /* while a fault can still be served */
    const os_sigset before = os_block_signals_anywhere();
    if (!(before & SIGNAL_BIT(SIGSEGV)))
        trap_on_own_stack(keep_stack_at, __builtin_frame_address(0));
    return before;
}

/* The kernel had no room for a signal's frame, and sent SIGSEGV in its place. Our own signals come
 * again if their instruction is repeated, but one of the program's is lost. */
static bool make_up_for_loss(ucontext_t *context)
{
    if (cpu_follows_call(context) && !trap_others_use_stack()) {
        cpu_repeat_call(context);
        return true;
    }
    log_error("a signal found no room on a stack that the program made in paged memory: " REMEDY);
    return false;
}

/* The kernel would then end the process without a word, so the word has to come first. */
static void warn_if_defenceless(const ucontext_t *context)
{
    static _Atomic bool warned;
    if (context->uc_stack.ss_size == 0 && !atomic_exchange(&warned, true))
        log_warning("the program makes stacks in paged memory, and a thread has no alternate "
                    "stack to take their faults; if it dies of SIGSEGV, " REMEDY);
}

/* A runtime that takes its signals on an alternate stack needs no more. In Erlang the stacks share
 * their blocks with the heap, and in OCaml they can be most of it. */
static bool needs_no_frames(void)
{
    return stacks_alternate && (trap_others_use_alternate() || !trap_others_use_stack());
}

static bool observe(siginfo_t *info, ucontext_t *context)
{
    if (fork_is_under_way()) /* which found the stack as it blocked signals */
        return false;
    if (!trap_on_loan())
        (void)spares_fill_in(&context->uc_stack); /* which takes effect as the handler returns */
    const char *const pointer = cpu_stack_pointer(context);
    const bool stands_in = info->si_signo == SIGSEGV && info->si_code == SI_KERNEL;
    if (!arena_contains(pointer) || (!stands_in && needs_no_frames()) || !keep_stack(pointer))
        return false;
    warn_if_defenceless(context);
    return stands_in && make_up_for_loss(context);
}

__attribute__((constructor(102))) static void start(void)
{
    if (!shim_preloaded())
        return;
    os_on_managed_stack = block_signals_here;
    trap_set_observer(observe);
    trap_prefer_alternate();
}
