#include "os/cpu.h"

#include <sys/auxv.h>

/* Compilers disagree on the name of the attribute, so the assembler is told instead. */
#define WITH_INSTRUCTION

static inline uint64_t add_word(uint64_t sum, uint64_t word)
{
    __asm__(".arch_extension crc\n crc32cx %w0, %w0, %x1" : "+r"(sum) : "r"(word));
    return sum;
}

#include "os/checksum_lanes.h"

enum checksum_method cpu_checksum_best(void)
{
    return getauxval(AT_HWCAP) & HWCAP_CRC32 ? CHECKSUM_INSTRUCTION : CHECKSUM_PORTABLE;
}

void cpu_checksum_by(enum checksum_method method, const void *pages, size_t count, uint32_t *sums)
{
    if (method == CHECKSUM_INSTRUCTION)
        sum_by_instruction(pages, count, sums);
    for (size_t i = 0; method == CHECKSUM_PORTABLE && i < count; i++)
        sums[i] = cpu_checksum_portable((const char *)pages + i * PAGE_BYTES, PAGE_BYTES);
}
