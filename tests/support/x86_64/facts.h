/* The tests' constants for x86-64. */
#ifndef TESTS_SUPPORT_X86_64_FACTS_H
#define TESTS_SUPPORT_X86_64_FACTS_H

#define PAGE ((size_t)4096)
#define LARGEST_PAGE PAGE /* for the sizes of arrays */

/* The number of a call that newer processors lack, or else -1. */
#define OLD_CALL(name) SYS_##name

#define INSTRUCTION_POINTER rip /* in struct user_regs_struct */

/* Of glibc's symbols: the oldest of all, and that of __register_atfork. */
#define FIRST_VERSION "GLIBC_2.2.5"
#define ATFORK_VERSION "GLIBC_2.3.2"

#endif
