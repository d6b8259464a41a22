#include "shim/arch.h"

#include <signal.h>
#include <stddef.h>
#include <string.h>

#include "assembly.h"
#include "guard/pins.h"

#define CALL_INSTRUCTION 0xd4000001 /* svc #0 */

/* clang-format off */
__asm__(".pushsection .text\n"
        HIDDEN("cpu_plain_syscall")
        "  mov x8, x0\n"
        "  ldp x4, x5, [x1, #32]\n"
        "  ldp x2, x3, [x1, #16]\n"
        "  ldp x0, x1, [x1]\n"
        "  svc #0\n"
        ".globl cpu_plain_syscall_return\n.hidden cpu_plain_syscall_return\n"
        "cpu_plain_syscall_return:\n"
        "  ret\n"
        END("cpu_plain_syscall")

        HIDDEN("cpu_call_watched")
        ".cfi_personality 0x1b, call_personality\n"
        PUSH_FRAME(16)
        "  mov x16, x0\n"
        "  mov x0, x1\n"
        "  blr x16\n"
        POP_FRAME(16)
        "  ret\n"
        END("cpu_call_watched")
        ".popsection\n");
/* clang-format on */

/* glibc keeps it in the fourteenth word, mixed with a guard that has no public name. A buffer that
 * is filled here, where the stack pointer is known, gives that away. */
uintptr_t cpu_jump_stack_pointer(const struct __jmp_buf_tag *buffer)
{
    jmp_buf known;
    (void)_setjmp(known);
    uintptr_t here;
    __asm__ volatile("mov %0, sp" : "=r"(here));
    return buffer->__jmpbuf[13] ^ known->__jmpbuf[13] ^ here;
}

void cpu_trapped_args(const ucontext_t *context, long args[6])
{
    for (size_t i = 0; i < 6; i++)
        args[i] = (long)context->uc_mcontext.regs[i];
}

void cpu_set_trapped_result(ucontext_t *context, long result)
{
    context->uc_mcontext.regs[0] = (unsigned long)result;
}

/* Linux 6.12 and earlier write a frame's siginfo last, when the registers are the handler's
 * already. If only that found no room, the program's are in the rest of the frame. */
static const mcontext_t *programs_registers(const ucontext_t *context)
{
    const mcontext_t *const now = &context->uc_mcontext;
    const bool half_delivered = now->regs[0] == SIGSYS && now->regs[1] == now->sp &&
                                now->regs[2] == now->sp + sizeof(siginfo_t);
    return half_delivered ? &((const ucontext_t *)now->regs[2])->uc_mcontext : now;
}

/* No register shows it, so this goes by the instruction before. */
bool cpu_follows_call(const ucontext_t *context)
{
    const uint32_t *const last = (const uint32_t *)programs_registers(context)->pc - 1;
    return pins_readable(last, sizeof *last) && *last == CALL_INSTRUCTION;
}

/* The kernel has put the first argument back in x0. */
void cpu_repeat_call(ucontext_t *context)
{
    memmove(&context->uc_mcontext, programs_registers(context), offsetof(mcontext_t, __reserved));
    context->uc_mcontext.pc -= CPU_CALL_BYTES;
}

bool cpu_trapped_at_cancellation_point(const ucontext_t *context)
{
    /* mov x5, x7; svc #0; ret */
    static const uint32_t code[] = {0xaa0703e5, CALL_INSTRUCTION, 0xd65f03c0};
    return code_is_at(context->uc_mcontext.pc - 2 * sizeof *code, code, sizeof code);
}
