#include "shim/arch.h"

__asm__(".pushsection .text\n"
        ".globl cpu_plain_syscall, cpu_plain_syscall_return, cpu_call_watched\n"
        ".hidden cpu_plain_syscall, cpu_plain_syscall_return, cpu_call_watched\n"
        ".type cpu_plain_syscall, @function\n"
        "cpu_plain_syscall:\n"
        ".cfi_startproc\n"
        "  mov %rdi, %rax\n"
        "  mov 40(%rsi), %r9\n"
        "  mov 32(%rsi), %r8\n"
        "  mov 24(%rsi), %r10\n"
        "  mov 16(%rsi), %rdx\n"
        "  mov (%rsi), %rdi\n"
        "  mov 8(%rsi), %rsi\n"
        "  syscall\n"
        "cpu_plain_syscall_return:\n"
        "  ret\n"
        ".cfi_endproc\n"
        ".size cpu_plain_syscall, .-cpu_plain_syscall\n"
        ".type cpu_call_watched, @function\n"
        "cpu_call_watched:\n"
        ".cfi_startproc\n"
        ".cfi_personality 0x1b, call_personality\n"
        "  sub $8, %rsp\n"
        ".cfi_adjust_cfa_offset 8\n"
        "  mov %rdi, %rax\n"
        "  mov %rsi, %rdi\n"
        "  call *%rax\n"
        "  add $8, %rsp\n"
        ".cfi_adjust_cfa_offset -8\n"
        "  ret\n"
        ".cfi_endproc\n"
        ".size cpu_call_watched, .-cpu_call_watched\n"
        ".popsection\n");

/* glibc keeps it in the seventh word, mixed with the thread's pointer guard and rotated. */
uintptr_t cpu_jump_stack_pointer(const struct __jmp_buf_tag *buffer)
{
    uintptr_t word = (uintptr_t)buffer->__jmpbuf[6];
    __asm__("ror $17, %0; xor %%fs:0x30, %0" : "+r"(word) : : "cc");
    return word;
}

void cpu_trapped_args(const ucontext_t *context, long args[6])
{
    static const int registers[6] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};
    for (size_t i = 0; i < 6; i++)
        args[i] = (long)context->uc_mcontext.gregs[registers[i]];
}

void cpu_set_trapped_result(ucontext_t *context, long result)
{
    context->uc_mcontext.gregs[REG_RAX] = result;
}

/* The instruction saves its return address and the flags in these two. */
bool cpu_follows_call(const ucontext_t *context)
{
    const greg_t *const registers = context->uc_mcontext.gregs;
    const greg_t resume_flag = 1 << 16, always_set = 1 << 1; /* a hypervisor may leave it out */
    return registers[REG_RCX] == registers[REG_RIP] &&
           ((registers[REG_R11] ^ registers[REG_EFL]) & ~(resume_flag | always_set)) == 0;
}

/* The kernel has put the call's number back in rax. */
void cpu_repeat_call(ucontext_t *context)
{
    context->uc_mcontext.gregs[REG_RIP] -= 2;
}

bool cpu_trapped_at_cancellation_point(const ucontext_t *context)
{
    /* mov %r11, 8(%rsp); syscall; ret */
    static const uint8_t code[] = {0x4c, 0x89, 0x5c, 0x24, 0x08, 0x0f, 0x05, 0xc3};
    return code_is_at((uintptr_t)context->uc_mcontext.gregs[REG_RIP] + 1 - sizeof code, code,
                      sizeof code);
}
