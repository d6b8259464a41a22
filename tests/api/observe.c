#include "api/observe.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

uint8_t *alloc_pages(size_t count)
{
    uint8_t *region = userswap_alloc(count * PAGE);
    CHECK(region);
    return region;
}

void read_pages(const uint8_t *region, size_t first, size_t count)
{
    for (size_t page = first; page < first + count; page++)
        (void)*(const volatile uint8_t *)&region[page * PAGE];
}

void fill_pages(uint8_t *region, size_t first, size_t count, uint64_t seed)
{
    for (size_t page = first; page < first + count; page++)
        fill(region + page * PAGE, PAGE, seed + page);
}

void check_pages(const uint8_t *region, size_t first, size_t count, uint64_t seed)
{
    for (size_t page = first; page < first + count; page++)
        CHECK_FILLED(region + page * PAGE, PAGE, seed + page);
}

struct userswap_stats current_stats(void)
{
    struct userswap_stats stats;
    CHECK_EQ(userswap_get_stats(&stats, sizeof stats), 0);
    return stats;
}

const char *swap_name(void)
{
    static char name[32];
    CHECK(snprintf(name, sizeof name, "%d.swap", getpid()) > 0);
    return name;
}

size_t swap_pages(void)
{
    struct stat status;
    if (stat(swap_name(), &status) != 0)
        return 0;
    CHECK_EQ((size_t)status.st_size % PAGE, 0);
    return (size_t)status.st_size / PAGE;
}

int swap_descriptor(void)
{
    int found = -1;
    DIR *directory = opendir("/proc/self/fd");
    CHECK(directory);
    for (const struct dirent *entry; (entry = readdir(directory));) {
        char target[PATH_MAX] = "";
        if (readlinkat(dirfd(directory), entry->d_name, target, sizeof target - 1) < 0)
            continue;
        if (strstr(target, ".swap") || strstr(target, "/work/#")) {
            CHECK_EQ(found, -1);
            found = (int)strtol(entry->d_name, NULL, 10);
        }
    }
    CHECK_EQ(closedir(directory), 0);
    return found;
}

int swap_reopen(void)
{
    char path[64];
    CHECK(snprintf(path, sizeof path, "/proc/self/fd/%d", swap_descriptor()) > 0);
    int fd = open(path, O_RDWR | O_CLOEXEC);
    CHECK(fd >= 0);
    return fd;
}

size_t directory_entries(void)
{
    size_t count = 0;
    DIR *directory = opendir(".");
    CHECK(directory);
    while (readdir(directory))
        count++;
    CHECK_EQ(closedir(directory), 0);
    return count - 2;
}

int make_file(const char *name, size_t size, uint64_t seed)
{
    uint8_t page[LARGEST_PAGE];
    int fd = open(name, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    CHECK(fd >= 0);
    for (size_t at = 0; at < size; at += PAGE) {
        size_t length = size - at < PAGE ? size - at : PAGE;
        fill(page, length, seed + at / PAGE);
        CHECK_EQ(write(fd, page, length), length);
    }
    return fd;
}

size_t file_size(int fd)
{
    struct stat status;
    CHECK_EQ(fstat(fd, &status), 0);
    return (size_t)status.st_size;
}

void check_file_pages(int fd, size_t first, size_t count, uint64_t seed)
{
    uint8_t copy[LARGEST_PAGE];
    for (size_t page = first; page < first + count; page++) {
        CHECK_EQ(pread(fd, copy, PAGE, (off_t)(page * PAGE)), PAGE);
        CHECK_FILLED(copy, PAGE, seed + page);
    }
}

void check_child_spares_file(int fd, uint8_t *region, size_t pages, pid_t (*start_child)(void))
{
    int ends[2];
    char byte;
    CHECK_EQ(pipe(ends), 0);
    fill_pages(region, 0, pages, 100);
    const pid_t child = start_child();
    if (child == 0) {
        check_pages(region, 0, pages, 100);
        exit(read(ends[0], &byte, 1) != 1);
    }
    fill_pages(region, 0, pages, 200);
    CHECK_EQ(userswap_sync(region), 0);
    CHECK(write(ends[1], "", 1) == 1 && wait_for(child) == 0);
    check_file_pages(fd, 0, pages, 200);
}

void file_backdate(int fd)
{
    CHECK_EQ(futimens(fd, (struct timespec[]){{1, 0}, {1, 0}}), 0);
}

bool file_was_written(int fd)
{
    struct stat status;
    CHECK_EQ(fstat(fd, &status), 0);
    return status.st_mtime != 1;
}

static int real_stderr, capture[2];

void capture_stderr(void)
{
    real_stderr = dup(STDERR_FILENO);
    CHECK(real_stderr >= 0 && pipe2(capture, O_NONBLOCK) == 0);
    CHECK(dup2(capture[1], STDERR_FILENO) >= 0 && close(capture[1]) == 0);
}

const char *captured_stderr(void)
{
    static char text[4096];
    CHECK(dup2(real_stderr, STDERR_FILENO) >= 0 && close(real_stderr) == 0);
    ssize_t length = read(capture[0], text, sizeof text - 1);
    text[length > 0 ? length : 0] = '\0';
    CHECK_EQ(close(capture[0]), 0);
    CHECK(fputs(text, stderr) >= 0);
    return text;
}

size_t count_lines(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += *text == '\n';
    return count;
}
