/* CRC32C. Every method gives the same sums. */
#ifndef USERSWAP_OS_X86_64_CHECKSUM_H
#define USERSWAP_OS_X86_64_CHECKSUM_H

#include "os/x86_64/cpu.h"

/* A processor that has one has those before it too. */
enum checksum_method {
    CHECKSUM_PORTABLE = 1,
    CHECKSUM_INSTRUCTION, /* SSE 4.2's crc32 */
    CHECKSUM_FOLDING,     /* AVX-512's carry-less multiplication */
};

enum checksum_method cpu_checksum_best(void);

/* The sum of each of `count` pages. */
void cpu_checksum_by(enum checksum_method method, const void *pages, size_t count, uint32_t *sums);

static inline void cpu_checksum_pages(const void *pages, size_t count, uint32_t *sums)
{
    cpu_checksum_by(cpu_checksum_best(), pages, count, sums);
}

uint32_t cpu_checksum_portable(const void *data, size_t size);

#endif
