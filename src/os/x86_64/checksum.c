#include "os/cpu.h"

#include <cpuid.h>
#include <immintrin.h>
#include <stdatomic.h>

#define WITH_INSTRUCTION __attribute__((target("sse4.2")))
#define WITH_FOLDING __attribute__((target("sse4.2,pclmul,avx512f,vpclmulqdq")))

#define PAGE_LINES (PAGE_BYTES / sizeof(__m512i))

WITH_INSTRUCTION static inline uint64_t add_word(uint64_t sum, uint64_t word)
{
    return _mm_crc32_u64(sum, word);
}

#include "os/checksum_lanes.h"

/* Multiplying data by x^n leaves its remainder as if it stood n bits later, where it can be added
 * to what is there. Each pair is x^(n + 31) and x^(n - 33) modulo the polynomial, bits reversed,
 * for the two words of 16 bytes; n is the length of so many 64-byte lines. */
static const int64_t one_line[2] = {0x740eef02, 0x9e4addf8};
static const int64_t two_lines[2] = {0x6992cea2, 0x0d3b6092};
static const int64_t four_lines[2] = {0xdcb17aa4, 0xb9e02b86};

WITH_FOLDING static inline __m512i fold(__m512i line, const int64_t distance[2], __m512i later)
{
    const __m512i factors = _mm512_set4_epi64(distance[1], distance[0], distance[1], distance[0]);
    return _mm512_clmulepi64_epi128(line, factors, 0x00) ^
           _mm512_clmulepi64_epi128(line, factors, 0x11) ^ later;
}

/* Folds the page into one line with the same sum. */
WITH_FOLDING static uint32_t sum_by_folding(const __m512i *lines)
{
    __m512i lane[4] = {lines[0] ^ (__m512i){UINT32_MAX}, lines[1], lines[2], lines[3]};
    for (size_t i = 4; i < PAGE_LINES; i += 4) {
#pragma GCC unroll 4
        for (size_t k = 0; k < 4; k++) {
            __builtin_prefetch(lines + PAGE_LINES + i + k); /* never faults */
            lane[k] = fold(lane[k], four_lines, lines[i + k]);
        }
    }
    const __m512i last =
        fold(fold(lane[0], one_line, lane[1]), two_lines, fold(lane[2], one_line, lane[3]));
    uint64_t sum = 0;
    for (size_t i = 0; i < sizeof last / sizeof(word_t); i++)
        sum = _mm_crc32_u64(sum, (uint64_t)last[i]);
    return ~(uint32_t)sum;
}

/* Whether the kernel keeps the SSE, AVX and three AVX-512 parts of a thread's registers. */
__attribute__((target("xsave"))) static bool kernel_saves_wide_registers(void)
{
    return (_xgetbv(0) & 0xe6) == 0xe6;
}

static enum checksum_method probe(void)
{
    unsigned a = 0, b = 0, c = 0, d = 0;
    __cpuid(1, a, b, c, d);
    if (!(c & bit_SSE4_2))
        return CHECKSUM_PORTABLE;
    const bool folds = (c & bit_OSXSAVE) && kernel_saves_wide_registers() &&
                       __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX512F) &&
                       (c & bit_VPCLMULQDQ);
    return folds ? CHECKSUM_FOLDING : CHECKSUM_INSTRUCTION;
}

enum checksum_method cpu_checksum_best(void)
{
    static _Atomic enum checksum_method best; /* cpuid is slow under a hypervisor */
    if (!best)
        best = probe();
    return best;
}

void cpu_checksum_by(enum checksum_method method, const void *pages, size_t count, uint32_t *sums)
{
    if (method == CHECKSUM_INSTRUCTION) {
        sum_by_instruction(pages, count, sums);
        return;
    }
    for (size_t i = 0; i < count; i++) {
        const void *const page = (const char *)pages + i * PAGE_BYTES;
        sums[i] = method == CHECKSUM_FOLDING ? sum_by_folding(page)
                                             : cpu_checksum_portable(page, PAGE_BYTES);
    }
}
