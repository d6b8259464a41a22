/* setjmp's entry and the ucontext functions. libc's pass uc_sigmask straight to the kernel, even
 * when a context's function returns, so all four are replaced. */
#include <stdarg.h>

#include "guard/keep.h"
#include "os/os.h"
#include "shim/arch.h"
#include "shim/shim.h"

#define SLOT_IS(name, offset)                                                                      \
    _Static_assert(offsetof(ucontext_t, name) == (offset), "the assembly below has this offset")
SLOT_IS(uc_mcontext.gregs[REG_R8], 40);
SLOT_IS(uc_mcontext.gregs[REG_R12], 72);
SLOT_IS(uc_mcontext.gregs[REG_RDI], 104);
SLOT_IS(uc_mcontext.gregs[REG_RIP], 168);
SLOT_IS(uc_mcontext.fpregs, 224);
SLOT_IS(__fpregs_mem, 424);
SLOT_IS(__fpregs_mem.mxcsr, 448);

void signals_context_return(void);

#define BEGIN(name) ".globl " name "\n.type " name ", @function\n" name ":\n.cfi_startproc\n"
#define END(name) ".cfi_endproc\n.size " name ", .-" name "\n"

/* clang-format off */
#define SAVE_REGISTERS \
    "  mov %r8, 40(%rdi)\n  mov %r9, 48(%rdi)\n" \
    "  mov %r12, 72(%rdi)\n  mov %r13, 80(%rdi)\n  mov %r14, 88(%rdi)\n  mov %r15, 96(%rdi)\n" \
    "  mov %rdi, 104(%rdi)\n  mov %rsi, 112(%rdi)\n  mov %rbp, 120(%rdi)\n  mov %rbx, 128(%rdi)\n" \
    "  mov %rdx, 136(%rdi)\n  mov %rcx, 152(%rdi)\n" \
    "  lea 8(%rsp), %rax\n  mov %rax, 160(%rdi)\n" \
    "  mov (%rsp), %rax\n  mov %rax, 168(%rdi)\n" \
    "  lea 424(%rdi), %rax\n  mov %rax, 224(%rdi)\n" \
    "  fnstenv (%rax)\n  fldcw (%rax)\n" /* fnstenv masks all exceptions */ \
    "  stmxcsr 448(%rdi)\n"

__asm__(".pushsection .text\n"
        BEGIN("setjmp") /* the function saves the mask; the macro of that name does not */
        "  mov $1, %esi\n"
        "  jmp .Lsigsetjmp\n"
        END("setjmp")

        BEGIN("__sigsetjmp")
        ".Lsigsetjmp:\n"
        "  sub $24, %rsp\n"
        ".cfi_adjust_cfa_offset 24\n"
        "  mov %rdi, (%rsp)\n  mov %rsi, 8(%rsp)\n"
        "  call signals_before_setjmp\n"
        "  mov (%rsp), %rdi\n  mov 8(%rsp), %rsi\n"
        "  add $24, %rsp\n"
        ".cfi_adjust_cfa_offset -24\n"
        "  jmp *%rax\n"
        END("__sigsetjmp")

        BEGIN("getcontext")
        SAVE_REGISTERS
        "  jmp signals_finish_getcontext\n"
        END("getcontext")

        BEGIN("swapcontext")
        SAVE_REGISTERS
        "  jmp signals_finish_swapcontext\n"
        END("swapcontext")

        /* The stack pointer goes last, because the context may lie below it. */
        ".hidden cpu_load_context\n"
        BEGIN("cpu_load_context")
        ".cfi_undefined %rip\n"
        "  mov 224(%rdi), %rax\n  fldenv (%rax)\n  ldmxcsr 448(%rdi)\n"
        "  mov 40(%rdi), %r8\n  mov 48(%rdi), %r9\n"
        "  mov 72(%rdi), %r12\n  mov 80(%rdi), %r13\n  mov 88(%rdi), %r14\n  mov 96(%rdi), %r15\n"
        "  mov 112(%rdi), %rsi\n  mov 120(%rdi), %rbp\n  mov 128(%rdi), %rbx\n"
        "  mov 136(%rdi), %rdx\n  mov 152(%rdi), %rcx\n"
        "  mov 160(%rdi), %r10\n  mov 168(%rdi), %r11\n  mov 104(%rdi), %rdi\n"
        "  xor %eax, %eax\n"
        "  mov %r10, %rsp\n"
        "  jmp *%r11\n"
        END("cpu_load_context")

        /* An unwinder looks up the byte before a return address. */
        ".globl signals_context_return\n.hidden signals_context_return\n"
        ".cfi_startproc\n"
        ".cfi_undefined %rip\n"
        "  nop\n"
        "signals_context_return:\n"
        "  mov %rbx, %rdi\n"
        "  call signals_leave_context\n"
        ".cfi_endproc\n"
        ".popsection\n");
/* clang-format on */

SHIM_EXPORT void makecontext(ucontext_t *context, void (*function)(void), int count, ...)
{
    static const int argument_registers[] = {REG_RDI, REG_RSI, REG_RDX, REG_RCX, REG_R8, REG_R9};
    const int in_registers = COUNT_OF(argument_registers);
    keep_resident(context->uc_stack.ss_sp, context->uc_stack.ss_size);

    /* Further arguments start on a 16-byte boundary, just above the return address. */
    greg_t *const top = (greg_t *)((char *)context->uc_stack.ss_sp + context->uc_stack.ss_size);
    greg_t *const spilled =
        (greg_t *)align_down((uintptr_t)(top - MAX(count - in_registers, 0) - 1), 16);
    greg_t *const registers = context->uc_mcontext.gregs;
    spilled[-1] = (greg_t)signals_context_return;
    registers[REG_RSP] = (greg_t)(spilled - 1);
    registers[REG_RIP] = (greg_t)function;
    registers[REG_RBX] = (greg_t)context->uc_link;

    va_list arguments;
    va_start(arguments, count);
    for (int i = 0; i < count; i++) {
        const greg_t argument = va_arg(arguments, greg_t); /* programs pass pointers too */
        if (i < in_registers)
            registers[argument_registers[i]] = argument;
        else
            spilled[i - in_registers] = argument;
    }
    va_end(arguments);
}
