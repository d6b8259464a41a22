/* Estimates how much the kernel and the next allocator have given the program, by the granules of
 * address space in which a block has been seen. Reuse adds nothing, and free has no accounts to
 * keep. Blocks well under a granule need only be sampled. Async-signal-safe; errno is left alone.
 */
#ifndef USERSWAP_PRELOAD_SHIM_METER_H
#define USERSWAP_PRELOAD_SHIM_METER_H

#include <stddef.h>
#include <stdint.h>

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
