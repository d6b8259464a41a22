/* Finding and mapping the gate of cpu.h. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "os/cpu.h"

#define GATE_BYTES (sizeof CPU_GATE_CODE - 1)

/* Whatever lies there may be unreadable. The kernel reads the set before it rejects the action. */
static bool gate_exists(void)
{
    return cpu_syscall(SYS_rt_sigprocmask, -1, (long)GATE_ADDRESS, 0, sizeof(uint64_t), 0, 0) !=
               -EFAULT &&
           memcmp((void *)GATE_ADDRESS, CPU_GATE_CODE, GATE_BYTES) == 0;
}

/* A mapping that is neither private nor shared is refused, but only after the test for overlap. */
bool cpu_addresses_are_taken(void)
{
    return cpu_syscall(SYS_mmap, (long)GATE_ADDRESS, (long)(ARENA_END - GATE_ADDRESS), PROT_NONE,
                       MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == -EEXIST &&
           !gate_exists();
}

int cpu_open_gate(void)
{
    char *const gate = (char *)GATE_ADDRESS;
    if (cpu_syscall_target == GATE_ADDRESS)
        return 0;
    long result = cpu_syscall(SYS_mmap, (long)gate, GATE_BYTES, PROT_READ | PROT_WRITE,
                              MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    if (result == (long)GATE_ADDRESS) {
        memcpy(gate, CPU_GATE_CODE, GATE_BYTES);
        __builtin___clear_cache(gate, gate + GATE_BYTES);
        result = cpu_syscall(SYS_mprotect, result, GATE_BYTES, PROT_READ | PROT_EXEC, 0, 0, 0);
    } else if (result == -EEXIST && gate_exists()) {
        result = 0; /* another copy of the library made it */
    }
    if (result != 0)
        return result < 0 ? (int)result : -EEXIST;
    cpu_syscall_target = GATE_ADDRESS;
    return 0;
}
