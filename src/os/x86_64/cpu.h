/* All that depends on the processor: the address layout, the system-call gate, signal contexts. */
#ifndef USERSWAP_OS_X86_64_CPU_H
#define USERSWAP_OS_X86_64_CPU_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <ucontext.h>

#define PAGE_BITS 12
#define PAGE_BYTES ((size_t)1 << PAGE_BITS)
#define CHUNK_BITS 9 /* a chunk is the span of one huge page */
#define CHUNK_PAGES (1U << CHUNK_BITS)
#define CHUNK_BYTES (PAGE_BYTES << CHUNK_BITS)

/* Every region lies in the arena: above V8's random hints (2^46), below where executables load.
 * A seccomp filter outlives exec, so these addresses must stay the same in every release. */
#define ARENA_START ((uintptr_t)0x480000000000)
#define ARENA_BYTES ((uintptr_t)1 << 43)
#define ARENA_END (ARENA_START + ARENA_BYTES)

/* The gate is "syscall; ret" at the start of a page that the filter lets through. */
#define GATE_ADDRESS ((uintptr_t)0x47ff00000000)
#define GATE_RETURN_ADDRESS (GATE_ADDRESS + 2)

static inline bool arena_contains(const void *address)
{
    return (uintptr_t)address - ARENA_START < ARENA_BYTES;
}

/* Maps the gate; cpu_syscall uses it from then on. Returns 0 or -errno. */
int cpu_open_gate(void);

/* One system call. Returns its result or -errno, and leaves errno alone. */
long cpu_syscall(long number, long a, long b, long c, long d, long e, long f);

/* Thread-local variables lie below this address, and glibc's control block above. */
uintptr_t cpu_thread_pointer(void);

/* Runs `entry`, which must not return, on a new thread whose thread pointer is `control`, a zeroed
 * page. *live_id holds the thread's id until it ends. Returns that id or -errno. */
long cpu_start_thread(void (*entry)(void), void *stack_top, void *control, uint32_t *live_id);

enum access {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_EXECUTE,
};

enum access cpu_fault_access(const ucontext_t *context);

/* Equal for two faults of one instruction that has made no progress in between. */
uint64_t cpu_context_hash(const ucontext_t *context);

static inline void cpu_relax(void)
{
    __builtin_ia32_pause();
}

#endif
