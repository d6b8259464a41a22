/* Programs under `userswap run` that have no disk, or are told to shrink while they do nothing. */
#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "paging/table.h"

/* Half as much again as its cap. */
static void outgrows_the_cap(void)
{
    fill_mask = COMPRESSIBLE;
    table_fill(malloc(96 * MIB), 96 * MIB / PAGE);
    table_scatter(0, 5000, true);
    table_check(0, table_pages);
}

static uint64_t number_of(pid_t pid, const char *file, const char *key)
{
    char path[64];
    CHECK(snprintf(path, sizeof path, "/proc/%d/%s", pid, file) > 0);
    return proc_number(path, key);
}

/* A sum over their numbers and what they refer to. */
static uint64_t descriptors_of(pid_t pid)
{
    char path[64];
    CHECK(snprintf(path, sizeof path, "/proc/%d/fd", pid) > 0);
    DIR *const directory = opendir(path);
    CHECK(directory);
    uint64_t sum = 0;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        char target[256];
        const ssize_t length = readlinkat(dirfd(directory), entry->d_name, target, sizeof target);
        uint64_t hash = strtoull(entry->d_name, NULL, 10);
        for (ssize_t i = 0; i < length; i++)
            hash = hash * 31 + (uint8_t)target[i];
        sum += random_next(&hash);
    }
    CHECK_EQ(closedir(directory), 0);
    return sum;
}

static void shrink(pid_t pid)
{
    char line[128];
    const uint64_t descriptors = descriptors_of(pid);
    CHECK(snprintf(line, sizeof line, "$TEST_COMMAND set %d --lorm 4M", pid) > 0);
    CHECK_EQ(system(line), 0); // NOLINT(cert-env33-c)
    CHECK_LE(number_of(pid, "status", "RssAnon:") * KIB, 6 * MIB);
    CHECK_EQ(descriptors_of(pid), descriptors);
}

/* The helper thread does the work, and any descriptor that it opened would fail. */
static void shrink_while_idle(size_t bytes)
{
    int ready[2], done[2];
    char byte = 0;
    CHECK(pipe(ready) == 0 && pipe(done) == 0);
    const pid_t idle = fork();
    if (idle == 0) {
        table_fill(malloc(bytes), bytes / PAGE);
        CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}), 0);
        CHECK(close(done[1]) == 0 && write(ready[1], &byte, 1) == 1);
        CHECK_EQ(read(done[0], &byte, 1), 1);
        table_check(0, table_pages);
        _exit(0);
    }
    CHECK(close(ready[1]) == 0 && read(ready[0], &byte, 1) == 1);
    CHECK_GE(number_of(idle, "status", "RssAnon:") * KIB, 16 * MIB);
    shrink(idle);
    CHECK(write(done[1], &byte, 1) == 1 && wait_for(idle) == 0);
}

static void idle_process_shrinks(void)
{
    shrink_while_idle(16 * MIB);
}

static void idle_pool_shrinks(void)
{
    fill_mask = COMPRESSIBLE;
    shrink_while_idle(64 * MIB);
}

RUN_CASES(CASE(outgrows_the_cap), CASE(idle_process_shrinks), CASE(idle_pool_shrinks))
