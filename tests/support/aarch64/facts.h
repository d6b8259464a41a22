/* The tests' constants for arm64. x86_64/facts.h explains them. */
#ifndef TESTS_SUPPORT_AARCH64_FACTS_H
#define TESTS_SUPPORT_AARCH64_FACTS_H

#include <unistd.h>

#define PAGE ((size_t)(unsigned)getpagesize())
#define LARGEST_PAGE ((size_t)65536)

#define OLD_CALL(name) (-1)

#define INSTRUCTION_POINTER pc

#define FIRST_VERSION "GLIBC_2.17"
#define ATFORK_VERSION FIRST_VERSION

#endif
