/* setjmp's entry and the ucontext functions. libc's pass uc_sigmask straight to the kernel, even
 * when a context's function returns, so all four are replaced. */
#include <signal.h>
#include <stdarg.h>

#include "assembly.h"
#include "guard/keep.h"
#include "os/os.h"
#include "shim/arch.h"
#include "shim/shim.h"

/* The vector registers are in the first record of the context, as they are in a signal's frame. */
_Static_assert(offsetof(ucontext_t, uc_mcontext.regs) == 184 &&
                   offsetof(ucontext_t, uc_mcontext.sp) == 432 &&
                   offsetof(ucontext_t, uc_mcontext.__reserved) == 464 &&
                   offsetof(struct fpsimd_context, vregs) == 16 &&
                   sizeof(struct fpsimd_context) == 528 && FPSIMD_MAGIC == 0x46508001,
               "the assembly below has these numbers");

#define ARGUMENT_REGISTERS 8

void signals_context_return(void);

/* clang-format off */
/* Loads or stores all that a function must preserve, but for the stack pointer and the modes. */
#define MOVE_REGISTERS(pair) \
    "  " pair " x18, x19, [x0, #328]\n  " pair " x20, x21, [x0, #344]\n" \
    "  " pair " x22, x23, [x0, #360]\n  " pair " x24, x25, [x0, #376]\n" \
    "  " pair " x26, x27, [x0, #392]\n  " pair " x28, x29, [x0, #408]\n" \
    "  " pair " q8, q9, [x0, #608]\n  " pair " q10, q11, [x0, #640]\n" \
    "  " pair " q12, q13, [x0, #672]\n  " pair " q14, q15, [x0, #704]\n"

#define SAVE_REGISTERS \
    MOVE_REGISTERS("stp") \
    "  str xzr, [x0, #184]\n" /* the result, once it is resumed */ \
    "  mov x2, sp\n  stp x30, x2, [x0, #424]\n  stp x30, xzr, [x0, #440]\n" \
    "  mov x2, #0x8001\n  movk x2, #0x4650, lsl #16\n  movk x2, #528, lsl #32\n" \
    "  str x2, [x0, #464]\n  str xzr, [x0, #992]\n" /* the record's head, and the end of all */ \
    "  mrs x2, fpsr\n  str w2, [x0, #472]\n  mrs x2, fpcr\n  str w2, [x0, #476]\n"

__asm__(".pushsection .text\n"
        EXPORTED("setjmp") /* the function saves the mask; the macro of that name does not */
        "  mov w1, #1\n"
        "  b .Lsigsetjmp\n"
        END("setjmp")

        EXPORTED("__sigsetjmp")
        ".Lsigsetjmp:\n"
        PUSH_FRAME(32)
        "  stp x0, x1, [sp, #16]\n"
        "  bl signals_before_setjmp\n"
        "  mov x16, x0\n"
        "  ldp x0, x1, [sp, #16]\n"
        POP_FRAME(32)
        "  br x16\n"
        END("__sigsetjmp")

        EXPORTED("getcontext")
        SAVE_REGISTERS
        "  b signals_finish_getcontext\n"
        END("getcontext")

        EXPORTED("swapcontext")
        SAVE_REGISTERS
        "  b signals_finish_swapcontext\n"
        END("swapcontext")

        /* The stack pointer goes last, because the context may lie below it. Unlike a jump, `ret`
         * needs no landing pad. */
        HIDDEN("cpu_load_context")
        ".cfi_undefined x30\n"
        MOVE_REGISTERS("ldp")
        "  ldr w2, [x0, #472]\n  msr fpsr, x2\n  ldr w2, [x0, #476]\n  msr fpcr, x2\n"
        "  ldp x30, x17, [x0, #424]\n  ldr x16, [x0, #440]\n"
        "  ldp x6, x7, [x0, #232]\n  ldp x4, x5, [x0, #216]\n"
        "  ldp x2, x3, [x0, #200]\n  ldp x0, x1, [x0, #184]\n"
        "  mov sp, x17\n"
        "  ret x16\n"
        END("cpu_load_context")

        /* An unwinder looks up the instruction before a return address. */
        ".globl signals_context_return\n.hidden signals_context_return\n"
        ".cfi_startproc\n"
        ".cfi_undefined x30\n"
        "  nop\n"
        "signals_context_return:\n"
        "  mov x0, x19\n"
        "  bl signals_leave_context\n"
        ".cfi_endproc\n"
        ".popsection\n");
/* clang-format on */

SHIM_EXPORT void makecontext(ucontext_t *context, void (*function)(void), int count, ...)
{
    const stack_t stack = context->uc_stack;
    keep_resident(stack.ss_sp, stack.ss_size);

    /* Further arguments start at the stack pointer. */
    uint64_t *const top = (uint64_t *)((char *)stack.ss_sp + stack.ss_size);
    uint64_t *const spilled =
        (uint64_t *)align_down((uintptr_t)(top - MAX(count - ARGUMENT_REGISTERS, 0)), 16);
    mcontext_t *const state = &context->uc_mcontext;
    state->sp = (uintptr_t)spilled;
    state->pc = (uintptr_t)function;
    state->regs[19] = (uintptr_t)context->uc_link;
    state->regs[29] = 0;
    state->regs[30] = (uintptr_t)signals_context_return;

    va_list arguments;
    va_start(arguments, count);
    for (int i = 0; i < count; i++) {
        const uint64_t argument = va_arg(arguments, uint64_t); /* programs pass pointers too */
        if (i < ARGUMENT_REGISTERS)
            state->regs[i] = argument;
        else
            spilled[i - ARGUMENT_REGISTERS] = argument;
    }
    va_end(arguments);
}
