#include "os/cpu.h"

extern const char cpu_copy_access[], cpu_copy_failure[];

/* Unwinders know a signal frame by the very bytes of cpu_signal_return, provided that no unwind
 * table covers the byte before it. */
__asm__(".pushsection .text\n"
        ".globl cpu_signal_return, cpu_call_on_stack, cpu_copy\n"
        ".hidden cpu_signal_return, cpu_call_on_stack, cpu_copy\n"
        "  nop\n"
        "cpu_signal_return:\n"
        "  movq $15, %rax\n"
        "  syscall\n"

        ".type cpu_call_on_stack, @function\n"
        "cpu_call_on_stack:\n"
        ".cfi_startproc\n"
        "  push %rbp\n"
        ".cfi_def_cfa_offset 16\n"
        ".cfi_offset %rbp, -16\n"
        "  mov %rsp, %rbp\n"
        ".cfi_def_cfa_register %rbp\n"
        "  and $-16, %rdi\n"
        "  mov %rdi, %rsp\n"
        "  mov %rdx, %rdi\n"
        "  call *%rsi\n"
        "  leave\n"
        ".cfi_def_cfa %rsp, 8\n"
        "  ret\n"
        ".cfi_endproc\n"
        ".size cpu_call_on_stack, .-cpu_call_on_stack\n"

        ".globl cpu_copy_access, cpu_copy_failure\n"
        ".hidden cpu_copy_access, cpu_copy_failure\n"
        ".type cpu_copy, @function\n"
        "cpu_copy:\n"
        ".cfi_startproc\n"
        "  mov %rdx, %rcx\n"
        "cpu_copy_access:\n"
        "  rep movsb\n"
        "  mov $1, %eax\n"
        "  ret\n"
        "cpu_copy_failure:\n"
        "  xor %eax, %eax\n"
        "  ret\n"
        ".cfi_endproc\n"
        ".size cpu_copy, .-cpu_copy\n"
        ".popsection\n");

bool cpu_abandon_copy(ucontext_t *context)
{
    greg_t *const next = &context->uc_mcontext.gregs[REG_RIP];
    if (*next != (greg_t)cpu_copy_access)
        return false;
    *next = (greg_t)cpu_copy_failure;
    return true;
}

const void *cpu_stack_pointer(const ucontext_t *context)
{
    return (const void *)context->uc_mcontext.gregs[REG_RSP];
}
