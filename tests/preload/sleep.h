/* Tells from outside the library whether a process sleeps. */
#ifndef TESTS_PRELOAD_SLEEP_H
#define TESTS_PRELOAD_SLEEP_H

#include <sys/mman.h>
#include <sys/prctl.h>

#include "support/support.h"

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)
#define READ_WRITE (PROT_READ | PROT_WRITE)

/* The filter fails this option with ENOSYS, and the kernel with EINVAL. */
static inline bool is_filtered(void)
{
    return prctl(0x55535702, 0, 0, 0, 0) == -1 && errno == ENOSYS;
}

static inline char *reserve(size_t size)
{
    char *const start = mmap(NULL, size, PROT_NONE, ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

#endif
