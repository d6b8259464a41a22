#include "support/support.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "userswap.h"

/* They come from the linked or the preloaded library, whichever there is. */
#pragma weak userswap_alloc
#pragma weak userswap_free

static _Noreturn void end_with(int status, const char *line)
{
    (void)!write(STDERR_FILENO, line, strlen(line));
    _exit(status);
}

void fail_at(const char *file, int line, const char *format, ...)
{
    int error = errno;
    char what[512];
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(what, sizeof what, format, arguments);
    va_end(arguments);
    (void)snprintf(message, sizeof message, "%s:%d: failed: %s (errno %d)\n", file, line, what,
                   error);
    end_with(1, message);
}

void skip(const char *reason)
{
    char message[512];
    (void)snprintf(message, sizeof message, "skipped: %s\n", reason);
    end_with(EXIT_SKIP, message);
}

int run_cases(int argc, char **argv, const struct test_case *cases, size_t count)
{
    bool found = false;
    for (size_t i = 0; i < count; i++) {
        if (argc < 2 || strcmp(argv[argc - 1], cases[i].name) == 0) {
            cases[i].run();
            found = true;
        }
    }
    if (!found)
        FAIL("there is no case named %s", argv[argc - 1]);
    return 0;
}

uint64_t env_number(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    if (!text || !*text)
        return otherwise;
    char *end;
    uint64_t value = strtoull(text, &end, 0);
    if (*end)
        FAIL("%s=%s is not a number", name, text);
    return value;
}

double seconds_now(void)
{
    struct timespec time;
    CHECK_EQ(clock_gettime(CLOCK_MONOTONIC, &time), 0);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int wait_for(pid_t child)
{
    int status;
    CHECK(child > 0);
    while (waitpid(child, &status, 0) != child)
        CHECK_EQ(errno, EINTR);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int in_child(void (*function)(void))
{
    pid_t child = fork();
    if (child == 0) {
        function();
        exit(0);
    }
    return wait_for(child);
}

/* SplitMix64. */
uint64_t random_next(uint64_t *state)
{
    uint64_t value = *state += 0x9e3779b97f4a7c15;
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
    value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
    return value ^ (value >> 31);
}

uint64_t fill_mask = UINT64_MAX;

void fill(void *start, size_t size, uint64_t seed)
{
    uint8_t *bytes = start;
    uint64_t state = random_next(&seed);
    size_t at = 0;
    uint64_t word = random_next(&state) & fill_mask;
    for (; size - at >= sizeof word; at += sizeof word, word = random_next(&state) & fill_mask)
        memcpy(bytes + at, &word, sizeof word);
    memcpy(bytes + at, &word, size - at);
}

void check_filled_at(const char *file, int line, const void *start, size_t size, uint64_t seed)
{
    const uint8_t *bytes = start;
    uint64_t state = random_next(&seed);
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t expected = random_next(&state) & fill_mask;
        uint64_t found = expected;
        if (size - at >= sizeof found)
            memcpy(&found, bytes + at, sizeof found);
        else
            memcpy(&found, bytes + at, size - at);
        if (found != expected)
            fail_at(file, line, "%p + %zu (page %zu) holds %016lx, not %016lx", start, at,
                    at / PAGE, found, expected);
    }
}

void check_zero_at(const char *file, int line, const void *start, size_t size)
{
    static const uint8_t zeros[LARGEST_PAGE];
    for (size_t at = 0; at < size; at += PAGE)
        if (memcmp((const uint8_t *)start + at, zeros, size - at < PAGE ? size - at : PAGE) != 0)
            fail_at(file, line, "page %zu from %p is not zero", at / PAGE, start);
}

size_t resident_pages(const void *start, size_t size)
{
    uint8_t flags[1024];
    size_t count = 0;
    const char *end = (const char *)start + size;
    for (char *at = (char *)start - (uintptr_t)start % PAGE; at < end; at += sizeof flags * PAGE) {
        size_t pages = ((size_t)(end - at) + PAGE - 1) / PAGE;
        pages = pages < sizeof flags ? pages : sizeof flags;
        CHECK_EQ(mincore(at, pages * PAGE, flags), 0);
        for (size_t i = 0; i < pages; i++)
            count += flags[i] & 1U;
    }
    return count;
}

void evict(const void *start, size_t size)
{
    const size_t limit = 512 * MIB;
    const size_t step = 64 * PAGE;
    if (!userswap_alloc)
        FAIL("the library is not loaded");
    volatile uint8_t *ballast = userswap_alloc(limit);
    CHECK(ballast);
    for (size_t used = 0; resident_pages(start, size) > 0; used += step) {
        if (used == limit)
            FAIL("%zu pages from %p stay resident", resident_pages(start, size), start);
        /* Going over recent ballast again defeats policies that resist a single scan. */
        for (size_t at = used < 3 * step ? 0 : used - 3 * step; at < used + step; at += PAGE)
            ballast[at] = 1;
    }
    userswap_free((void *)ballast);
}

static _Atomic uint64_t bytes_read_from_proc;

uint64_t proc_number(const char *path, const char *key)
{
    char text[4096];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    CHECK(fd >= 0);
    ssize_t length = read(fd, text, sizeof text - 1);
    CHECK(length > 0);
    CHECK_EQ(close(fd), 0);
    bytes_read_from_proc += (uint64_t)length;
    text[length] = '\0';
    const char *found = strstr(text, key);
    if (!found)
        FAIL("%s has no %s", path, key);
    return strtoull(found + strlen(key), NULL, 10);
}

uint64_t bytes_read(void)
{
    uint64_t ours = bytes_read_from_proc;
    return proc_number("/proc/self/io", "rchar:") - ours;
}

uint64_t bytes_written(void)
{
    return proc_number("/proc/self/io", "wchar:");
}

uint64_t disk_bytes_read(void)
{
    return proc_number("/proc/self/io", "\nread_bytes:");
}

uint64_t disk_bytes_written(void)
{
    return proc_number("/proc/self/io", "\nwrite_bytes:");
}

size_t current_rss(void)
{
    return proc_number("/proc/self/status", "VmRSS:") * KIB;
}

size_t peak_rss(void)
{
    return proc_number("/proc/self/status", "VmHWM:") * KIB;
}
