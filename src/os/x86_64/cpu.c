#include "os/cpu.h"

#include <errno.h>
#include <sched.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

static const uint8_t gate_code[] = {0x0f, 0x05, 0xc3};

/* Where cpu_syscall jumps to make the call: the gate, or its twin below until that is mapped. */
extern _Atomic uintptr_t cpu_syscall_target;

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

/* Whatever lies there may be unreadable. The kernel reads the set before it rejects the action. */
static bool gate_exists(void)
{
    return cpu_syscall(SYS_rt_sigprocmask, -1, GATE_ADDRESS, 0, sizeof(uint64_t), 0, 0) !=
               -EFAULT &&
           memcmp((void *)GATE_ADDRESS, gate_code, sizeof gate_code) == 0;
}

/* A mapping that is neither private nor shared is refused, but only after the test for overlap. */
bool cpu_addresses_are_taken(void)
{
    return cpu_syscall(SYS_mmap, GATE_ADDRESS, ARENA_END - GATE_ADDRESS, PROT_NONE,
                       MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == -EEXIST &&
           !gate_exists();
}

int cpu_open_gate(void)
{
    void *const gate = (void *)GATE_ADDRESS;
    if (cpu_syscall_target == GATE_ADDRESS)
        return 0;
    long result = cpu_syscall(SYS_mmap, GATE_ADDRESS, PAGE_BYTES, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    if (result == (long)GATE_ADDRESS) {
        memcpy(gate, gate_code, sizeof gate_code);
        result = cpu_syscall(SYS_mprotect, result, PAGE_BYTES, PROT_READ | PROT_EXEC, 0, 0, 0);
    } else if (result == -EEXIST && gate_exists()) {
        result = 0; /* another copy of the library made it */
    }
    if (result != 0)
        return result < 0 ? (int)result : -EEXIST;
    cpu_syscall_target = GATE_ADDRESS;
    return 0;
}

uintptr_t cpu_thread_pointer(void)
{
    uintptr_t pointer;
    __asm__("mov %%fs:0, %0" : "=r"(pointer));
    return pointer;
}

long cpu_start_thread(void (*entry)(void), void *stack_top, void *control, uint32_t *live_id)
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
    const long flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                       CLONE_SYSVSEM | CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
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
    for (int i = REG_R8; i <= REG_RIP; i++) {
        hash = (hash ^ (uint64_t)context->uc_mcontext.gregs[i]) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    return hash;
}
