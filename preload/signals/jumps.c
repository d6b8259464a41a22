/* sigsetjmp saves the real mask, so the believed part is kept beside it for siglongjmp. */
#include "signals/jumps.h"

#include <stdlib.h>

#include "guard/call.h"
#include "shim/arch.h"
#include "shim/shim.h"
#include "signals/signals.h"

/* libc uses only the first few words of the set in a jmp_buf. */
#define SPARE_WORD 15
#define TAG UINT64_C(0x7573657200000000)

typedef void jump_function(struct __jmp_buf_tag *, int);

void *signals_before_setjmp(struct __jmp_buf_tag *buffer, int save_mask)
{
    if (save_mask) { /* otherwise the buffer may be the short kind of pthread_cleanup_push */
        buffer->__saved_mask.__val[0] = 0; /* brings in the page that the kernel will write */
        buffer->__saved_mask.__val[SPARE_WORD] = TAG | trap_blocked();
    }
    return SHIM_NEXT_NAMED("__sigsetjmp");
}

static _Noreturn void jump(jump_function *next, struct __jmp_buf_tag *buffer, int value)
{
    struct __jmp_buf_tag copy;
    call_before_jump(buffer);
    if (buffer->__mask_was_saved) {
        copy = *buffer;
        copy.__mask_was_saved = 0;
        buffer = &copy;
        const os_sigset spare = copy.__saved_mask.__val[SPARE_WORD];
        const os_sigset believed = (spare & ~TRAP_SIGNALS) == TAG ? spare & TRAP_SIGNALS : 0;
        const os_sigset mask = signals_of(&copy.__saved_mask) | believed;
        (void)signals_mask(SIG_SETMASK, &mask, NULL); /* the arguments are good */
    }
    next(buffer, value);
    __builtin_unreachable();
}

SHIM_EXPORT void siglongjmp(sigjmp_buf buffer, int value)
{
    jump(SHIM_NEXT(siglongjmp), buffer, value);
}
SHIM_ALIAS(siglongjmp, "longjmp");
SHIM_ALIAS(siglongjmp, "_longjmp");

SHIM_EXPORT _Noreturn void signals_checked_jump(jmp_buf buffer, int value) __asm__("__longjmp_chk");

void signals_checked_jump(jmp_buf buffer, int value)
{
    jump((jump_function *)SHIM_NEXT_NAMED("__longjmp_chk"), buffer, value);
}

/* ---- Contexts ---- */

static int enter(const ucontext_t *next, ucontext_t *old)
{
    const int error =
        signals_mask(SIG_SETMASK, next->uc_sigmask.__val, old ? old->uc_sigmask.__val : NULL);
    if (error)
        return (int)shim_result(error);
    call_before_switch();
    cpu_load_context(next);
}

int signals_finish_getcontext(ucontext_t *context)
{
    return (int)shim_result(signals_mask(SIG_BLOCK, NULL, context->uc_sigmask.__val));
}

int signals_finish_swapcontext(ucontext_t *old, const ucontext_t *next)
{
    return enter(next, old);
}

SHIM_EXPORT int setcontext(const ucontext_t *context)
{
    return enter(context, NULL);
}

void signals_leave_context(const ucontext_t *link)
{
    exit(link ? enter(link, NULL) : 0);
}
