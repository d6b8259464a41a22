/* The functions of a squeezer, for a processor's file that has defined shuffle_word, find_masks and
 * the attributes WITH_SHUFFLE. */
#ifndef USERSWAP_OS_SQUEEZE_LOOPS_H
#define USERSWAP_OS_SQUEEZE_LOOPS_H

#include <string.h>

#include "os/cpu.h"

/* For each mask, the shuffle that squeezes a word and the one that spreads it. Byte k, if kept, is
 * at RANK among those kept. An index of 0x80 gives zero. */
#define KEPT(mask, k) ((mask) >> (k)&1)
#define RANK(mask, k) __builtin_popcount((mask) & ((1 << (k)) - 1))
#define SQUEEZE(mask, k) ((uint64_t)KEPT(mask, k) * (k) << 8 * RANK(mask, k))
#define SPREAD(mask, k) ((uint64_t)(KEPT(mask, k) ? RANK(mask, k) : 0x80) << 8 * (k))
#define ROW(f, m) (f(m, 0) | f(m, 1) | f(m, 2) | f(m, 3) | f(m, 4) | f(m, 5) | f(m, 6) | f(m, 7))
#define ROWS_4(f, m) ROW(f, m), ROW(f, (m) + 1), ROW(f, (m) + 2), ROW(f, (m) + 3)
#define ROWS_16(f, m) ROWS_4(f, m), ROWS_4(f, (m) + 4), ROWS_4(f, (m) + 8), ROWS_4(f, (m) + 12)
#define ROWS_64(f, m)                                                                              \
    ROWS_16(f, m), ROWS_16(f, (m) + 16), ROWS_16(f, (m) + 32), ROWS_16(f, (m) + 48)
#define ROWS_256(f) ROWS_64(f, 0), ROWS_64(f, 64), ROWS_64(f, 128), ROWS_64(f, 192)

static const uint64_t squeezing[256] = {ROWS_256(SQUEEZE)};
static const uint64_t spreading[256] = {ROWS_256(SPREAD)};

static inline bool is_empty(const uint8_t masks[8])
{
    uint64_t all;
    memcpy(&all, masks, sizeof all);
    return all == 0;
}

WITH_SHUFFLE static size_t squeeze(const uint64_t *words, size_t count, uint8_t *masks,
                                   uint8_t *bytes)
{
    find_masks(words, count, masks);
    size_t used = 0;
    for (size_t line = 0; line < count; line += 8) {
        if (is_empty(masks + line))
            continue;
#pragma GCC unroll 8
        for (size_t k = 0; k < 8; k++) {
            const unsigned mask = masks[line + k];
            shuffle_word(bytes + used, &words[line + k], &squeezing[mask]);
            used += (size_t)__builtin_popcount(mask);
        }
    }
    return used;
}

WITH_SHUFFLE static size_t spread(const uint8_t *masks, const uint8_t *bytes, size_t count,
                                  uint64_t *words)
{
    size_t used = 0;
    for (size_t line = 0; line < count; line += 8) {
        if (is_empty(masks + line)) {
            memset(words + line, 0, 8 * sizeof *words);
            continue;
        }
#pragma GCC unroll 8
        for (size_t k = 0; k < 8; k++) {
            const unsigned mask = masks[line + k];
            shuffle_word(&words[line + k], bytes + used, &spreading[mask]);
            used += (size_t)__builtin_popcount(mask);
        }
    }
    return used;
}

#endif
