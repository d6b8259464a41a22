/* Ways to get memory, for the tests of a process that starts asleep. */
#ifndef TESTS_PRELOAD_WAKE_H
#define TESTS_PRELOAD_WAKE_H

#include <setjmp.h>
#include <stdlib.h>

#include "preload/sleep.h"

#define CAP (64 * MIB)
#define TOTAL (2 * CAP)
#define STEP (256 * KIB)

static inline char *get_block(size_t index)
{
    return index % 2 ? malloc(STEP) : calloc(1, STEP);
}

static inline char *get_mapping(size_t index)
{
    (void)index;
    return mmap(NULL, STEP, READ_WRITE, ANONYMOUS, -1, 0);
}

static char *reserved;

static inline char *open_part(size_t index)
{
    CHECK_EQ(mprotect(reserved + index * STEP, STEP, READ_WRITE), 0);
    return reserved + index * STEP;
}

static sigjmp_buf escape;

static inline void jump_out(int signal)
{
    siglongjmp(escape, signal);
}

static inline void outgrow_at_once(uint64_t seed)
{
    char *const block = malloc(TOTAL);
    CHECK(block && is_filtered());
    fill(block, TOTAL, seed);
    CHECK_FILLED(block, TOTAL, seed);
    free(block);
}

#endif
