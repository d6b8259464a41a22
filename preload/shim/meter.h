/* Estimates how much the kernel and the next allocator have given the program, by the granules of
 * address space in which a block has been seen. Reuse adds nothing, and free has no accounts to
 * keep. Blocks well under a granule need only be sampled. Async-signal-safe; errno is left alone.
 */
#ifndef USERSWAP_PRELOAD_SHIM_METER_H
#define USERSWAP_PRELOAD_SHIM_METER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define METER_SLOTS 1024

/* A slot has a bit for each of 32 adjoining granules, below a tag that says which. A collision
 * forgets granules, so the estimate errs upwards. */
extern _Atomic uint64_t meter_slots[METER_SLOTS] __attribute__((visibility("hidden")));
extern _Atomic unsigned meter_granule_bits __attribute__((visibility("hidden")));

/* True if noting a block of under 32 granules would add nothing. It may miss that. */
static inline bool meter_has(const void *block, size_t size)
{
    const unsigned bits = meter_granule_bits;
    const uintptr_t first = (uintptr_t)block >> bits, last = ((uintptr_t)block + size - 1) >> bits;
    const uint64_t wanted = (((uint64_t)2 << (last - first) % 32) - 1) << first % 32;
    const uint64_t low = meter_slots[first / 32 % METER_SLOTS] ^ first / 32 << 32;
    const uint64_t high = meter_slots[last / 32 % METER_SLOTS] ^ last / 32 << 32;
    return (low | high) >> 32 == 0 && !(wanted & ~(low | high << 32));
}

/* The size that the block could grow to within the same granules. */
static inline size_t meter_reach(const void *block, size_t size)
{
    return size + (-((uintptr_t)block + size) & (((size_t)1 << meter_granule_bits) - 1));
}

void meter_note(const void *block, size_t size);
uint64_t meter_bytes(void);

/* How many bytes of small blocks may pass before the next is noted. It varies, so that no loop
 * keeps step with it, and is never more than meter_longest_gap. */
size_t meter_next_gap(void);
size_t meter_longest_gap(void);

/* Coarsens the granule, and so the sampling, to suit an estimate that may reach `bytes`. */
void meter_expect(uint64_t bytes);

/* Lowers the estimate to all of the process's private writable memory, if that is less. */
void meter_correct(void);

#endif
