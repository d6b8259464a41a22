/* All that the core needs from the processor: the address layout, the system-call gate, signal
 * contexts and checksums. The processor's folder implements it, and has machine.h. */
#ifndef USERSWAP_OS_CPU_H
#define USERSWAP_OS_CPU_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <ucontext.h>

#include "machine.h"

/* PAGE_BITS and ADDRESS_BITS are the kernel's, and need not be constants. */
#define PAGE_BYTES ((size_t)1 << PAGE_BITS)
#define PAGE_LEAST_BYTES ((size_t)4096)
#define PAGE_MOST_BYTES ((size_t)1 << PAGE_MOST_BITS)
#define CHUNK_BITS 9 /* with the smallest pages, a chunk is the span of a huge one */
#define CHUNK_PAGES (1U << CHUNK_BITS)
#define CHUNK_BYTES (PAGE_BYTES << CHUNK_BITS)

/* Every region lies in the arena. It starts at 9/16 of the address space: above the hints of V8 and
 * Go, and below where executables load. A seccomp filter outlives exec, so on a given kernel these
 * addresses must stay the same in every release. */
#define ADDRESS_END ((uintptr_t)1 << ADDRESS_BITS)
#define ARENA_START (ADDRESS_END / 16 * 9)
#define ARENA_MOST_BYTES ((uintptr_t)1 << 43)
#define ARENA_BYTES (ADDRESS_BITS > 47 ? ARENA_MOST_BYTES : ADDRESS_END / 16)
#define ARENA_END (ARENA_START + ARENA_BYTES)

/* The gate makes a system call and returns, at the start of a page that the filter lets through. */
#define GATE_ADDRESS (ARENA_START - ((uintptr_t)1 << 32))
#define GATE_RETURN_ADDRESS (GATE_ADDRESS + CPU_CALL_BYTES)

/* The program's pointers may carry a tag, in bits that the processor ignores. */
static inline uintptr_t untagged(const void *address)
{
    return (uintptr_t)address & ~CPU_TAG_MASK;
}

static inline uintptr_t arena_offset(const void *address)
{
    return untagged(address) - ARENA_START;
}

static inline bool arena_contains(const void *address)
{
    return arena_offset(address) < ARENA_BYTES;
}

/* Whether something other than a copy of the library lies at the gate or in the arena. */
bool cpu_addresses_are_taken(void);

/* Maps the gate; cpu_syscall uses it from then on. Returns 0 or -errno. */
int cpu_open_gate(void);

/* One system call. Returns its result or -errno, and leaves errno alone. */
long cpu_syscall(long number, long a, long b, long c, long d, long e, long f);

/* Where cpu_syscall jumps to make the call: the gate, or a twin until that is mapped. */
extern _Atomic uintptr_t cpu_syscall_target;

/* Thread-local variables lie on one side of this address, and glibc's control block on the other.
 */
uintptr_t cpu_thread_pointer(void);

/* clone, for a thread that runs `entry`, which must not return. Its thread pointer is `control`,
 * with zeros on both sides, and both of its ids go to *live_id. Returns the id or -errno. */
long cpu_start_thread(long flags, void (*entry)(void), void *stack_top, void *control,
                      uint32_t *live_id);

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

/* A step of that hash. */
static inline uint64_t hash_register(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * 0x9e3779b97f4a7c15;
    return hash ^ hash >> 32;
}

/* Calls function(argument) on the stack that ends at `top`. Unwinders can cross the switch. */
void cpu_call_on_stack(void *top, void (*function)(void *), void *argument);

/* memcpy that returns true, unless a fault handler makes it return false with cpu_abandon_copy.
 * That in turn returns false if the fault was elsewhere. */
bool cpu_copy(void *to, const void *from, size_t size);
bool cpu_abandon_copy(ucontext_t *context);

const void *cpu_stack_pointer(const ucontext_t *context);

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
