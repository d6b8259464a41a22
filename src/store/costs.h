/* What the disk and the codec cost as the program runs, and what follows from that: whether to
 * compress, and how much of the allowance the pool should have. Threads race on the figures, which
 * only blurs them. */
#ifndef USERSWAP_STORE_COSTS_H
#define USERSWAP_STORE_COSTS_H

#include "os/cpu.h"

/* In pages. Under it, compression's buffers would cost too much. */
#define COSTS_SMALLEST_ALLOWANCE ((2U << 20) / PAGE_BYTES)

/* A batch of swapped pages has been handed over, or asked for. */
void costs_note_batch(uint32_t pages, bool write);

/* The caller has waited that long for the disk to move that many pages. */
void costs_note_wait(uint64_t ns, uint32_t pages, bool write);

/* The outcome of a write to the swap file. */
void costs_note_write(int error);

void costs_note_compress(uint64_t ns, uint32_t size); /* a page that did not shrink has its own */
void costs_note_expand(uint64_t ns);

bool costs_favour_compression(void);

/* The rule behind that, given the times that the same pages take on the disk and in the codec. */
bool costs_compression_pays(double ratio, double on_disk, double in_codec);

/* Whether to compress this page anyway, to keep the figures fresh. */
bool costs_want_sample(void);

/* Whether writing the swap file fails, or frees no memory. */
bool costs_lack_disk(void);

/* Takes stock if it is time to, and returns the pages that the pool may fill. One caller at a time.
 */
uint32_t costs_pool_target(uint32_t allowance, uint32_t filled);

/* The same while there is no disk, for any caller. */
uint32_t costs_pool_without_disk(void);

#endif
