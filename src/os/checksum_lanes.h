/* CHECKSUM_INSTRUCTION, for a processor's file that has defined add_word and the attributes
 * WITH_INSTRUCTION. */
#ifndef USERSWAP_OS_CHECKSUM_LANES_H
#define USERSWAP_OS_CHECKSUM_LANES_H

#include "os/cpu.h"

#define LANES 8 /* pages summed side by side, to hide the instruction's latency */

typedef uint64_t __attribute__((may_alias)) word_t;

WITH_INSTRUCTION __attribute__((always_inline)) static inline void
sum_lanes(const word_t *words, size_t lanes, uint32_t *sums)
{
    const size_t page_words = PAGE_BYTES / sizeof *words;
    uint64_t lane[LANES];
    for (size_t k = 0; k < lanes; k++)
        lane[k] = UINT32_MAX;
    for (size_t i = 0; i < page_words; i++) {
#pragma GCC unroll 8
        for (size_t k = 0; k < lanes; k++)
            lane[k] = add_word(lane[k], words[k * page_words + i]);
    }
    for (size_t k = 0; k < lanes; k++)
        sums[k] = ~(uint32_t)lane[k];
}

WITH_INSTRUCTION static void sum_by_instruction(const word_t *words, size_t count, uint32_t *sums)
{
    const size_t page_words = PAGE_BYTES / sizeof *words;
    size_t i = 0;
    for (; i + LANES <= count; i += LANES)
        sum_lanes(words + i * page_words, LANES, sums + i);
    for (; i < count; i++)
        sum_lanes(words + i * page_words, 1, sums + i);
}

#endif
