/* The constants and inline functions of os/cpu.h for x86-64. */
#ifndef USERSWAP_OS_X86_64_MACHINE_H
#define USERSWAP_OS_X86_64_MACHINE_H

#include <elf.h>
#include <stdbool.h>
#include <stdint.h>

#define CPU_NAME "x86-64"
#define CPU_ELF_MACHINE EM_X86_64

#define PAGE_BITS 12
#define PAGE_MOST_BITS PAGE_BITS
#define ADDRESS_BITS 47
#define CPU_TAG_MASK ((uintptr_t)0)

#define CPU_GATE_CODE "\x0f\x05\xc3" /* syscall; ret */
#define CPU_CALL_BYTES 2

/* Whether an instruction fetch sees what has been stored, with no help. */
#define CPU_FETCH_SEES_STORES true

/* The release of Linux from which the uffd engine works. */
#define CPU_UFFD_SINCE "5.11"

/* The number of a call that newer processors do without. */
#define SYS_OLD(name) SYS_##name

/* Which argument of clone is the address of the child's id. */
#define CPU_CLONE_CHILD_ID 3

/* Further bits of protection: those that paged memory can do without, and all of them. */
#define CPU_PROT_OPTIONAL 0
#define CPU_PROT_BITS 0

/* Where a handler returns to: the kernel's sa_restorer, and the flag that says there is one. */
void cpu_signal_return(void);
#define CPU_RESTORER cpu_signal_return
#define CPU_RESTORER_FLAG 0x04000000UL

static inline void cpu_relax(void)
{
    __builtin_ia32_pause();
}

#endif
