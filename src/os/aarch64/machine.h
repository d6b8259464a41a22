/* The constants and inline functions of os/cpu.h for arm64. x86_64/machine.h explains them. */
#ifndef USERSWAP_OS_AARCH64_MACHINE_H
#define USERSWAP_OS_AARCH64_MACHINE_H

#include <elf.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#define CPU_NAME "arm64"
#define CPU_ELF_MACHINE EM_AARCH64

/* A kernel is built for pages of 4, 16 or 64 KiB, and for addresses of 36 to 48 bits. malloc may
 * be called before any constructor, so each of the two is found at its first use. */
extern uint8_t cpu_page_bits __attribute__((visibility("hidden")));
extern uint8_t cpu_address_bits __attribute__((visibility("hidden")));
__attribute__((cold)) void cpu_find_layout(void);

static inline unsigned cpu_layout(const uint8_t *bits)
{
    unsigned known;
    while (__builtin_expect((known = __atomic_load_n(bits, __ATOMIC_RELAXED)) == 0, 0))
        cpu_find_layout();
    return known;
}

#define PAGE_BITS cpu_layout(&cpu_page_bits)
#define PAGE_MOST_BITS 16
#define ADDRESS_BITS cpu_layout(&cpu_address_bits)
#define CPU_TAG_MASK ((uintptr_t)0xff << 56)

#define CPU_GATE_CODE "\x01\x00\x00\xd4\xc0\x03\x5f\xd6" /* svc #0; ret */
#define CPU_CALL_BYTES 4

#define CPU_FETCH_SEES_STORES false

#define CPU_UFFD_SINCE "6.10" /* which brought write protection */

/* Numbers that no call has. */
#define SYS_OLD(name) CPU_LACKS_##name
enum {
    CPU_LACKS_access = INT_MIN,
    CPU_LACKS_dup2,
    CPU_LACKS_epoll_wait,
    CPU_LACKS_fork,
    CPU_LACKS_pipe,
    CPU_LACKS_poll,
    CPU_LACKS_signalfd,
};

/* As in kernel.h. */
#define __NR_rseq 293
#define __NR_kexec_file_load 294

#define CPU_CLONE_CHILD_ID 4

/* Code runs as well without PROT_BTI, but the tags of PROT_MTE would be lost on the way to disk. */
#define CPU_PROT_OPTIONAL 0x10
#define CPU_PROT_BITS 0x30

/* The kernel has its own, in the vDSO. */
#define CPU_RESTORER NULL
#define CPU_RESTORER_FLAG 0UL

static inline void cpu_relax(void)
{
    __asm__ volatile("isb" : : : "memory"); /* on most processors `yield` takes no time */
}

#endif
