/* The codec's inner loops with NEON, which Linux's interface for arm64 requires. */
#include <arm_neon.h>

#include "os/cpu.h"

#define WITH_SHUFFLE

static inline void shuffle_word(void *to, const void *from, const uint64_t *indices)
{
    vst1_u8(to, vtbl1_u8(vld1_u8(from), vcreate_u8(*indices)));
}

/* Each byte of two words that is not zero becomes its bit of a mask. */
static inline uint8x16_t bits_of_pair(const uint64_t *words)
{
    const uint8x16_t bits = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    const uint8x16_t pair = vreinterpretq_u8_u64(vld1q_u64(words));
    return vandq_u8(vtstq_u8(pair, pair), bits);
}

/* Three rounds of adding neighbours gather the eight bits of each word. */
static inline void find_masks(const uint64_t *words, size_t count, uint8_t *masks)
{
    for (size_t i = 0; i < count; i += 8) {
        const uint8x16_t first = vpaddq_u8(bits_of_pair(words + i), bits_of_pair(words + i + 2));
        const uint8x16_t last = vpaddq_u8(bits_of_pair(words + i + 4), bits_of_pair(words + i + 6));
        const uint8x16_t halves = vpaddq_u8(first, last);
        vst1_u8(masks + i, vget_low_u8(vpaddq_u8(halves, halves)));
    }
}

#include "os/squeeze_loops.h"

const struct squeezer *cpu_squeezer(void)
{
    static const struct squeezer vector = {squeeze, spread};
    return &vector;
}
