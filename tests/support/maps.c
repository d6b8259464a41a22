/* The process's mappings, as the kernel lists them. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "support/support.h"

#define MOST_MAPPINGS ((size_t)300000) /* that a test can afford to make */

struct census {
    size_t mappings, shared_pages;
};

static void count_line(struct census *census, char *line, uintptr_t start, uintptr_t end)
{
    const uintptr_t from = strtoul(line, &line, 16), to = strtoul(line + 1, &line, 16);
    if (from >= end || to <= start)
        return;
    census->mappings++;
    if (line[4] == 's')
        census->shared_pages +=
            ((to < end ? to : end) - (from > start ? from : start) + PAGE - 1) / PAGE;
}

static struct census take_census(const void *start, size_t size)
{
    struct census census = {0};
    char text[16 * KIB];
    const int fd = open("/proc/self/maps", O_RDONLY | O_CLOEXEC);
    CHECK(fd >= 0);
    size_t kept = 0;
    for (ssize_t got; (got = read(fd, text + kept, sizeof text - kept)) > 0;) {
        char *line = text, *const end = text + kept + got;
        for (char *next; (next = memchr(line, '\n', (size_t)(end - line))); line = next + 1)
            count_line(&census, line, (uintptr_t)start, (uintptr_t)start + size);
        kept = (size_t)(end - line);
        memmove(text, line, kept);
    }
    CHECK_EQ(close(fd), 0);
    return census;
}

size_t mappings_in(const void *start, size_t size)
{
    return take_census(start, size).mappings;
}

size_t shared_pages_in(const void *start, size_t size)
{
    return take_census(start, size).shared_pages;
}

static char *ballast;
static size_t taken;

static bool take_pair(void)
{
    const bool took = mprotect(ballast + (taken + 1) * PAGE, PAGE, PROT_READ) == 0;
    taken += took ? 2 : 0;
    return took;
}

void take_mappings(size_t left)
{
    const size_t limit = proc_number("/proc/sys/vm/max_map_count", "");
    if (limit > MOST_MAPPINGS)
        skip("vm.max_map_count is too large to use up");
    if (!ballast) /* shared, so that the library leaves it to the kernel */
        ballast = mmap(NULL, MOST_MAPPINGS * PAGE, PROT_NONE,
                       MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(ballast != MAP_FAILED);
    if (left == 0) {
        take_last_mappings();
        return;
    }
    for (size_t count = mappings_in(NULL, SIZE_MAX); count + left < limit && take_pair();)
        count += 2;
}

/* mmap may make one more than mprotect. */
void take_last_mappings(void)
{
    while (take_pair())
        continue;
    while (mmap(NULL, PAGE, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
        continue;
}

void return_mappings(void)
{
    CHECK_EQ(munmap(ballast, MOST_MAPPINGS * PAGE), 0);
    ballast = NULL;
    taken = 0;
}
