/* The constants and inline functions of os/cpu.h for x86-64. */
#ifndef USERSWAP_OS_X86_64_MACHINE_H
#define USERSWAP_OS_X86_64_MACHINE_H

#include <elf.h>
#include <stddef.h>
#include <stdint.h>

#define CPU_NAME "x86-64"
#define CPU_ELF_MACHINE EM_X86_64

#define PAGE_BITS 12
#define PAGE_BYTES ((size_t)1 << PAGE_BITS)
#define CHUNK_BITS 9 /* a chunk is the span of one huge page */
#define CHUNK_PAGES (1U << CHUNK_BITS)
#define CHUNK_BYTES (PAGE_BYTES << CHUNK_BITS)

/* Every region lies in the arena: above V8's random hints (2^46), below where executables load.
 * A seccomp filter outlives exec, so these addresses must stay the same in every release. */
#define ARENA_START ((uintptr_t)0x480000000000)
#define ARENA_BYTES ((uintptr_t)1 << 43)
#define ARENA_END (ARENA_START + ARENA_BYTES)

/* The gate is "syscall; ret" at the start of a page that the filter lets through. */
#define GATE_ADDRESS ((uintptr_t)0x47ff00000000)
#define GATE_RETURN_ADDRESS (GATE_ADDRESS + 2)

static inline void cpu_relax(void)
{
    __builtin_ia32_pause();
}

#endif
