/* All that the core needs from the processor: the address layout, the system-call gate, signal
 * contexts and checksums. The processor's folder implements it, and has machine.h. */
#ifndef USERSWAP_OS_CPU_H
#define USERSWAP_OS_CPU_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <ucontext.h>

#include "machine.h"

static inline bool arena_contains(const void *address)
{
    return (uintptr_t)address - ARENA_START < ARENA_BYTES;
}

/* Whether something other than a copy of the library lies at the gate or in the arena. */
bool cpu_addresses_are_taken(void);

/* Maps the gate; cpu_syscall uses it from then on. Returns 0 or -errno. */
int cpu_open_gate(void);

/* One system call. Returns its result or -errno, and leaves errno alone. */
long cpu_syscall(long number, long a, long b, long c, long d, long e, long f);

/* Thread-local variables lie below this address, and glibc's control block above. */
uintptr_t cpu_thread_pointer(void);

/* Runs `entry`, which must not return, on a new thread whose thread pointer is `control`, a zeroed
 * page. *live_id holds the thread's id until it ends. Returns that id or -errno. */
long cpu_start_thread(void (*entry)(void), void *stack_top, void *control, uint32_t *live_id);

/* ---- Signals ---- */

enum access {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_EXECUTE,
};

enum access cpu_fault_access(const ucontext_t *context);
bool cpu_tells_access(const ucontext_t *context); /* if not, every access is given as a read */

/* Equal for two faults of one instruction that has made no progress in between. */
uint64_t cpu_context_hash(const ucontext_t *context);

/* Where a handler returns to: the kernel's sa_restorer. */
void cpu_signal_return(void);

/* Calls function(argument) on the stack that ends at `top`. Unwinders can cross the switch. */
void cpu_call_on_stack(void *top, void (*function)(void *), void *argument);

/* memcpy that returns true, unless a fault handler makes it return false with cpu_abandon_copy.
 * That in turn returns false if the fault was elsewhere. */
bool cpu_copy(void *to, const void *from, size_t size);
bool cpu_abandon_copy(ucontext_t *context);

/* ---- CRC32C; every method gives the same sums ---- */

/* A processor that has one has those before it too. */
enum checksum_method {
    CHECKSUM_PORTABLE = 1,
    CHECKSUM_INSTRUCTION, /* one made for it */
    CHECKSUM_FOLDING,     /* carry-less multiplication of vectors */
};

enum checksum_method cpu_checksum_best(void);

/* The sum of each of `count` pages. */
void cpu_checksum_by(enum checksum_method method, const void *pages, size_t count, uint32_t *sums);

static inline void cpu_checksum_pages(const void *pages, size_t count, uint32_t *sums)
{
    cpu_checksum_by(cpu_checksum_best(), pages, count, sums);
}

uint32_t cpu_checksum_portable(const void *data, size_t size);

/* ---- The codec's inner loops, as codec/squeeze.h defines them ---- */

/* `count` is a multiple of 8, and `bytes` has room for that many whole words, any of which may be
 * touched. Both functions return the number of bytes that count. */
struct squeezer {
    size_t (*squeeze)(const uint64_t *words, size_t count, uint8_t *masks, uint8_t *bytes);
    size_t (*spread)(const uint8_t *masks, const uint8_t *bytes, size_t count, uint64_t *words);
};

/* One with vector instructions, or NULL if this processor lacks them. */
const struct squeezer *cpu_squeezer(void);

#endif
