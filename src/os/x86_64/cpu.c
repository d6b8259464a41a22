#include "os/cpu.h"

#include <sys/syscall.h>

__asm__(".pushsection .text\n"
        ".globl cpu_syscall, cpu_syscall_target\n"
        ".hidden cpu_syscall, cpu_syscall_target\n"
        ".type cpu_syscall, @function\n"
        "cpu_syscall:\n"
        ".cfi_startproc\n"
        "  mov %rdi, %rax\n"
        "  mov %rsi, %rdi\n"
        "  mov %rdx, %rsi\n"
        "  mov %rcx, %rdx\n"
        "  mov %r8, %r10\n"
        "  mov %r9, %r8\n"
        "  mov 8(%rsp), %r9\n"
        "  jmp *cpu_syscall_target(%rip)\n"
        "1: syscall\n"
        "  ret\n"
        ".cfi_endproc\n"
        ".size cpu_syscall, .-cpu_syscall\n"
        ".section .data\n"
        ".balign 8\n"
        "cpu_syscall_target: .quad 1b\n"
        ".popsection\n");

uintptr_t cpu_thread_pointer(void)
{
    uintptr_t pointer;
    __asm__("mov %%fs:0, %0" : "=r"(pointer));
    return pointer;
}

long cpu_start_thread(long flags, void (*entry)(void), void *stack_top, void *control,
                      uint32_t *live_id)
{
    enum {
        TCB = 0,
        SELF = 2,
        STACK_GUARD = 5,
    };
    uintptr_t *const header = control;
    header[TCB] = header[SELF] = (uintptr_t)control;
    header[STACK_GUARD] = ((const uintptr_t *)cpu_thread_pointer())[STACK_GUARD];
    /* The new thread leaves cpu_syscall by its "ret", and so takes `entry` from its own stack. */
    uintptr_t *const stack = (uintptr_t *)stack_top - 2;
    stack[0] = (uintptr_t)entry;
    stack[1] = 0;
    return cpu_syscall(SYS_clone, flags, (long)stack, (long)live_id, (long)live_id, (long)control,
                       0);
}

enum access cpu_fault_access(const ucontext_t *context)
{
    const greg_t write_bit = 1 << 1, fetch_bit = 1 << 4;
    const greg_t error = context->uc_mcontext.gregs[REG_ERR];
    if (error & fetch_bit)
        return ACCESS_EXECUTE;
    return error & write_bit ? ACCESS_WRITE : ACCESS_READ;
}

/* Linux always sets the bit for user mode. gVisor leaves the whole word zero. */
bool cpu_tells_access(const ucontext_t *context)
{
    return context->uc_mcontext.gregs[REG_ERR] != 0;
}

uint64_t cpu_context_hash(const ucontext_t *context)
{
    uint64_t hash = 0;
    for (int i = REG_R8; i <= REG_RIP; i++)
        hash = hash_register(hash, (uint64_t)context->uc_mcontext.gregs[i]);
    return hash;
}
