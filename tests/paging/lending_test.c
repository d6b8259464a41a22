/* Chunks lent to the page cache, as a user meets them: under `userswap run` and a cap of 64 MiB,
 * with neither userfaultfd nor guard markers. */
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "paging/table.h"

#define CHUNK (2 * MIB)
#define CHUNK_PAGES (CHUNK / PAGE)
#define BYTES (80 * MIB)
#define PAGES (BYTES / PAGE)
#define MAPPINGS_LEFT 3000

static void fill_table(void)
{
    table_fill(mmap(NULL, BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
               PAGES);
}

static size_t lent_pages(void)
{
    return shared_pages_in(table, BYTES);
}

static void scatter_until_lent(void)
{
    for (int round = 0; lent_pages() < PAGES / 2; round++) {
        CHECK_LE(round, 20);
        table_scatter(0, 3000, true);
    }
}

static void start_lending(void)
{
    fill_table();
    take_mappings(MAPPINGS_LEFT);
    scatter_until_lent();
    return_mappings();
}

/* The first page of a lent chunk, with a change in each of its pages that only the cache has. */
static size_t lent_chunk(void)
{
    static size_t next;
    for (; shared_pages_in(table + next * PAGE, CHUNK) != CHUNK_PAGES; next += CHUNK_PAGES)
        CHECK_LE(next, PAGES);
    for (size_t page = next; page < next + CHUNK_PAGES; page++)
        table_visit(0, page, true);
    next += CHUNK_PAGES;
    return next - CHUNK_PAGES;
}

static void data_survives(void)
{
    start_lending();
    table_scatter(0, PAGES / 2, true);
    CHECK_LE(mappings_in(table, BYTES), MAPPINGS_LEFT);
    table_check(0, PAGES);
}

static void system_calls_reach_it(void)
{
    start_lending();
    const size_t first = lent_chunk(), second = lent_chunk();
    uint8_t expected[12 * KIB];
    int ends[2];
    memcpy(expected, table + first * PAGE, sizeof expected);
    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(write(ends[1], table + first * PAGE, sizeof expected), sizeof expected);
    CHECK_EQ(read(ends[0], table + second * PAGE, sizeof expected), sizeof expected);
    CHECK_EQ(memcmp(table + second * PAGE, expected, sizeof expected), 0);
    table_check(0, second);
    table_check(second + 3, PAGES - second - 3);
}

static void fork_takes_a_snapshot(void)
{
    start_lending();
    table_fork(1500);
    scatter_until_lent();
    table_check(0, PAGES);
}

static uint8_t *closed;

static void write_to_closed(void)
{
    *(volatile uint8_t *)closed = 1;
}

static void mappings_change(void)
{
    start_lending();
    const size_t guarded = lent_chunk(), cleared = lent_chunk(), cut = lent_chunk();
    closed = table + guarded * PAGE;
    CHECK_EQ(mprotect(closed, PAGE, PROT_READ), 0);
    CHECK_EQ(madvise(table + cleared * PAGE, PAGE, MADV_DONTNEED), 0);
    CHECK_ZERO(table + cleared * PAGE, PAGE);
    CHECK_EQ(munmap(table + cut * PAGE, PAGE), 0);
    CHECK_EQ(mappings_in(table + cut * PAGE, PAGE), 0);

    const size_t rest = cut + 1, size = BYTES - rest * PAGE;
    CHECK_GE(shared_pages_in(table + rest * PAGE, size), CHUNK_PAGES);
    uint8_t *const moved = mremap(table + rest * PAGE, size, size, MREMAP_MAYMOVE | MREMAP_FIXED,
                                  mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    CHECK(moved != MAP_FAILED);
    table_check(0, cleared);
    table_check(cleared + 1, cut - cleared - 1);
    table = moved - rest * PAGE;
    table_check(rest, PAGES - rest);
    CHECK_EQ(in_child(write_to_closed), 128 + SIGSEGV);
}

/* Locking a page recalls its chunk. */
static void lend_and_recall(void)
{
    for (int round = 0; round < 2; round++) {
        scatter_until_lent();
        for (size_t at = 0; at < BYTES; at += CHUNK)
            CHECK(mlock(table + at, PAGE) == 0 && munlock(table + at, PAGE) == 0);
    }
}

static void threads_lose_nothing(void)
{
    fill_table();
    take_mappings(MAPPINGS_LEFT);
    table_hammer(lend_and_recall);
    table_check(0, PAGES);
}

static _Atomic pid_t waiter;

static void *wait_on(void *word)
{
    waiter = gettid();
    const struct timespec patience = {.tv_sec = 30};
    CHECK_EQ(syscall(SYS_futex, word, FUTEX_WAIT, 0, &patience), 0);
    return NULL;
}

static void wake_after(size_t page, void (*meanwhile)(void))
{
    void *const word = table + page * PAGE + COUNTER_BYTES - sizeof(uint64_t); /* stays 0 */
    pthread_t thread;
    waiter = 0;
    CHECK_EQ(pthread_create(&thread, NULL, wait_on, word), 0);
    while (!waiter)
        usleep(1000);
    usleep(50000);
    meanwhile();
    for (int tries = 0; syscall(SYS_futex, word, FUTEX_WAKE, 1) != 1; tries++) {
        CHECK_LE(tries, 500);
        usleep(10000);
    }
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static void scatter_on(void)
{
    table_scatter(0, 4000, true);
}

/* The kernel knows such a futex by what is mapped at its address. */
static void futex_keeps_its_waiter(void)
{
    start_lending();
    wake_after(lent_chunk(), scatter_on);
}

static void sweep_recalls(void)
{
    start_lending();
    const size_t before = lent_pages();
    table_check(0, PAGES);
    table_check(0, PAGES);
    CHECK_LE(lent_pages(), before / 2);
}

static void set_recalls(void)
{
    char line[128];
    start_lending();
    CHECK(snprintf(line, sizeof line, "$TEST_COMMAND set %d --lorm 8M 2>&1", getpid()) > 0);
    CHECK_EQ(system(line), 0); // NOLINT(cert-env33-c)
    CHECK_EQ(lent_pages(), 0);
    scatter_on();
    CHECK_EQ(lent_pages(), 0);
    CHECK_LE(resident_pages(table, BYTES), 8 * MIB / PAGE);
    table_check(0, PAGES);
}

static void nothing_is_lent(void)
{
    fill_table();
    take_mappings(MAPPINGS_LEFT);
    table_scatter(0, 6000, true);
    CHECK_EQ(lent_pages(), 0);
    table_check(0, PAGES);
}

/* The kernel then has no mapping to lend a chunk with, nor one to take it back with. */
static void no_mapping_is_left(void)
{
    fill_table();
    table_check(0, PAGES);
    take_mappings(MAPPINGS_LEFT);
    table_scatter(0, 1000, false);
    take_mappings(0);
    scatter_on();
    take_mappings(0);
    scatter_on();
    return_mappings();
    table_check(0, PAGES);
}

static void thrash_for_memory(void)
{
    table_fill(malloc(2 * BYTES), 2 * PAGES);
    int rounds = 0;
    for (const double end = seconds_now() + 1; rounds++ < 100 || seconds_now() < end;)
        table_scatter(0, 100, false);
}

/* Its 12 MiB would fit several times over. */
static void thrash_for_mappings(void)
{
    volatile uint8_t *const sparse = malloc(GIB);
    CHECK(sparse);
    take_mappings(MAPPINGS_LEFT);
    uint64_t random = 0;
    int visits = 0;
    for (const double end = seconds_now() + 1.5; visits++ < 20000 || seconds_now() < end;) {
        uint64_t choice = random_next(&random) % 3000;
        sparse[random_next(&choice) % GIB]++;
    }
    free((void *)sparse);
}

RUN_CASES(CASE(data_survives), CASE(system_calls_reach_it), CASE(fork_takes_a_snapshot),
          CASE(mappings_change), CASE(threads_lose_nothing), CASE(futex_keeps_its_waiter),
          CASE(sweep_recalls), CASE(set_recalls), CASE(nothing_is_lent), CASE(no_mapping_is_left),
          CASE(thrash_for_memory), CASE(thrash_for_mappings))
