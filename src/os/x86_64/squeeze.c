/* The codec's inner loops with SSSE3. */
#include <cpuid.h>
#include <immintrin.h>
#include <stdatomic.h>
#include <string.h>

#include "os/cpu.h"

#define WITH_SHUFFLE __attribute__((target("ssse3,popcnt")))

WITH_SHUFFLE static inline void shuffle_word(void *to, const void *from, const uint64_t *indices)
{
    _mm_storel_epi64(
        to, _mm_shuffle_epi8(_mm_loadl_epi64(from), _mm_loadl_epi64((const void *)indices)));
}

WITH_SHUFFLE static inline void find_masks(const uint64_t *words, size_t count, uint8_t *masks)
{
    for (size_t i = 0; i < count; i += 2) {
        const __m128i pair = _mm_loadu_si128((const void *)(words + i));
        const uint16_t both = (uint16_t)~_mm_movemask_epi8(_mm_cmpeq_epi8(pair, (__m128i){0}));
        memcpy(masks + i, &both, sizeof both);
    }
}

#include "os/squeeze_loops.h"

const struct squeezer *cpu_squeezer(void)
{
    static const struct squeezer vector = {squeeze, spread};
    static _Atomic unsigned features; /* cpuid is slow under a hypervisor */
    if (!features) {
        unsigned a = 0, b = 0, c = 0, d = 0;
        __cpuid(1, a, b, c, d);
        features = c | bit_SSE3; /* never zero again */
    }
    return (features & bit_SSSE3) && (features & bit_POPCNT) ? &vector : NULL;
}
