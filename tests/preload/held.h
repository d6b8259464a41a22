/* For tests under a cap of 192 MiB, so that up to 12 stay unpaged. */
#ifndef TESTS_PRELOAD_HELD_H
#define TESTS_PRELOAD_HELD_H

#include <stdlib.h>
#include <unistd.h>

#include "preload/sleep.h"

#define HELD (8 * MIB)
#define BEYOND_CAP (224 * MIB)

static char *held;

/* So much that the quota has no room for a child's copy. */
static inline void hold(void)
{
    CHECK((held = mmap(NULL, HELD, READ_WRITE, ANONYMOUS, -1, 0)) != MAP_FAILED);
    fill(held, HELD, 1);
    CHECK(!is_filtered());
}

/* It returns once the child is under way, and that waits to be killed. */
static inline pid_t start_idle_child(void)
{
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    const pid_t child = fork();
    CHECK_EQ(close(ends[1]), 0);
    if (child == 0)
        _exit(pause());
    CHECK(read(ends[0], &(char){0}, 1) == 0 && close(ends[0]) == 0);
    return child;
}

static inline void outgrow(void)
{
    char *const block = malloc(BEYOND_CAP);
    fill(block, BEYOND_CAP, 9);
    CHECK_FILLED(block, BEYOND_CAP, 9);
    free(block);
}

#endif
