/* The malloc family under a LORM of 4M. Built without builtins, so that every call is made. */
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "preload/heap_support.h"

/* NOLINTBEGIN(clang-analyzer-unix.Malloc,bugprone-suspicious-realloc-usage): tested on purpose */

#define OBJECTS 200000
#define THREADS 4

static const size_t sizes[] = {1, 16, 17, 200, 4096, 5000, 70000, 131071, 128 * KIB, 3 * MIB};
static const size_t *const sizes_end = sizes + sizeof sizes / sizeof *sizes;

static void *objects[OBJECTS];
static void (*volatile release)(void *) = free; /* hides misuse from the compiler */
static volatile size_t huge = SIZE_MAX;

static void contract(void)
{
    void *const empty = malloc(0), *const another = malloc(0);
    CHECK(empty && another && empty != another);
    CHECK_ERRNO(!malloc(huge), ENOMEM);
    CHECK_ERRNO(!malloc(huge / 2), ENOMEM);
    CHECK_ERRNO(!calloc(huge / 2, 4), ENOMEM);
    CHECK_ERRNO(!reallocarray(NULL, huge / 2, 4), ENOMEM);
    CHECK_ERRNO(!pvalloc(huge), ENOMEM);
    CHECK_EQ(malloc_usable_size(NULL), 0);
    for (const size_t *size = sizes; size < sizes_end; size++) {
        char *volatile block = malloc(*size);
        const size_t usable = malloc_usable_size(block);
        CHECK(usable >= *size && (uintptr_t)block % 16 == 0);
        fill(block, usable, 1);
        CHECK_ERRNO(!realloc(block, huge), ENOMEM);
        CHECK_FILLED(block, usable, 1);
        errno = EDOM;
        free(block);
        CHECK_EQ(errno, EDOM);
        block = calloc(1, *size);
        CHECK_ZERO(block, *size);
        CHECK(!realloc(block, 0));
    }
}

static void alignment(void)
{
    void *block = NULL;
    CHECK_EQ(posix_memalign(&block, 24, 1), EINVAL);
    CHECK_EQ(posix_memalign(&block, 4, 1), EINVAL);
    CHECK_EQ(posix_memalign(&block, 64, huge), ENOMEM);
    CHECK_ERRNO(!memalign(huge, 1), EINVAL);
    for (size_t unit = 8; unit <= 8 * MIB; unit *= 2) {
        for (const size_t *size = sizes; size < sizes_end; size++) {
            CHECK_EQ(posix_memalign(&block, unit, *size), 0);
            void *const blocks[] = {block, memalign(unit, *size), aligned_alloc(unit, *size)};
            for (size_t i = 0; i < 3; i++) {
                CHECK(blocks[i] && (uintptr_t)blocks[i] % unit == 0);
                CHECK_GE(malloc_usable_size(blocks[i]), *size);
                free(blocks[i]);
            }
        }
    }
    CHECK_EQ((uintptr_t)valloc(10) % PAGE, 0);
    CHECK_GE(malloc_usable_size(pvalloc(10)), PAGE);
}

static void every_size_fits(void)
{
    for (size_t size = 0; size < 132 * KIB; size++) {
        void *const block = malloc(size);
        CHECK_GE(malloc_usable_size(block), size);
        CHECK_LE(malloc_usable_size(block), size + size / 8 + 16);
        free(block);
    }
}

static void realloc_keeps_contents(void)
{
    for (const size_t *from = sizes; from < sizes_end; from++) {
        for (const size_t *to = sizes; to < sizes_end; to++) {
            char *block = malloc(*from);
            fill(block, *from, 2);
            block = realloc(block, *to);
            CHECK_FILLED(block, *from < *to ? *from : *to, 2);
            memset(block, 1, *to);
            free(block);
        }
    }
}

static void realloc_reads_nothing(void)
{
    char *block = swapped_out(malloc(8 * MIB), 8 * MIB);
    const uint64_t before = disk_bytes_read() + bytes_read();
    for (size_t size = 16 * MIB; size <= GIB; size *= 4) {
        CHECK(malloc(MIB)); /* in the way */
        block = realloc(block, size);
        CHECK(block);
    }
    CHECK_EQ(disk_bytes_read() + bytes_read(), before);
    CHECK_EQ(resident_pages(block, 8 * MIB), 0);
    check_pages(block, 8 * MIB, 0);
}

static void make_objects(size_t size)
{
    for (size_t i = 0; i < OBJECTS; i++) {
        objects[i] = malloc(size);
        fill(objects[i], size, i);
    }
}

static void small_objects_are_paged(void)
{
    make_objects(160);
    size_t descents = 0;
    for (size_t i = 0; i < OBJECTS; i++) {
        CHECK_FILLED(objects[i], 160, i);
        descents += i > 0 && (uintptr_t)objects[i] < (uintptr_t)objects[i - 1];
    }
    CHECK_LE(descents, 4);
    CHECK_LE(peak_rss(), 14 * MIB);
}

static void small_objects_stay_resident(void)
{
    make_objects(160);
    CHECK_GE(current_rss(), OBJECTS * 160);
}

/* The filter that comes with the first managed allocation shows whether there has been one. */
static void churn_stays_with_glibc(void)
{
    const uint64_t filters = proc_number("/proc/self/status", "Seccomp_filters:");
    for (size_t i = 0; i < OBJECTS; i++)
        free(malloc(i % 500));
    CHECK_EQ(proc_number("/proc/self/status", "Seccomp_filters:"), filters);
    make_objects(16);
    CHECK_GE(proc_number("/proc/self/status", "Seccomp_filters:"), filters + 1);
}

static void free_reads_nothing(void)
{
    make_objects(64);
    evict(objects[OBJECTS - 1], 1);
    const uint64_t before = disk_bytes_read() + bytes_read();
    for (size_t i = 0; i < OBJECTS; i++)
        free(objects[i * 7 % OBJECTS]);
    CHECK_EQ(disk_bytes_read() + bytes_read(), before);
}

/* With a LORM that holds them all. */
static void empty_pages_are_returned(void)
{
    make_objects(160);
    const size_t full = current_rss();
    for (size_t i = 0; i < OBJECTS; i++)
        free(objects[i]);
    CHECK_LE(current_rss(), full - 16 * MIB);
}

static void freed_blocks_do_not_fault(void)
{
    struct rusage before, after;
    free(memset(malloc(512 * KIB), 1, 512 * KIB));
    CHECK_EQ(getrusage(RUSAGE_SELF, &before), 0);
    for (int round = 0; round < 100; round++)
        free(memset(malloc(512 * KIB), 1, 512 * KIB));
    CHECK_EQ(getrusage(RUSAGE_SELF, &after), 0);
    CHECK_LE(after.ru_minflt - before.ru_minflt, 10);
}

/* These two have a LORM that holds everything. */
static void growing_blocks_do_not_fault(void)
{
    struct rusage before, after;
    for (int round = 0; round < 30; round++) {
        if (round == 10)
            CHECK_EQ(getrusage(RUSAGE_SELF, &before), 0);
        char *block = NULL;
        for (size_t size = 0; size < MIB; size += 16 * KIB) {
            block = realloc(block, size + 16 * KIB);
            fill_pages(block + size, 16 * KIB, size / PAGE + (size_t)round);
        }
        check_pages(block, MIB, (size_t)round);
        free(block);
    }
    CHECK_EQ(getrusage(RUSAGE_SELF, &after), 0);
    CHECK_LE(after.ru_minflt - before.ru_minflt, 20);
}

static void calloc_leaves_a_vast_block_untouched(void)
{
    free(calloc(1, 40 * MIB));
    CHECK_EQ(resident_pages(calloc(1, 40 * MIB), 40 * MIB), 0);
}

static void freed_blocks_are_not_written(void)
{
    free(malloc(2 * MIB)); /* which makes the swap file, and so writes to its directory's disk */
    free(memset(malloc(MIB), 1, MIB));
    const uint64_t before = disk_bytes_written();
    for (size_t size = 200 * KIB; size < 2 * MIB; size += 100 * KIB)
        free(memset(malloc(size), 1, size));
    CHECK_EQ(disk_bytes_written(), before);
}

static void altered_blocks_are_not_reused(void)
{
    char *block = memalign(PAGE, 256 * KIB);
    CHECK_EQ(mprotect(block + PAGE, PAGE, PROT_NONE), 0);
    free(block);
    block = swapped_out(malloc(256 * KIB), 256 * KIB);
    CHECK_EQ(mlock(block, PAGE), 0);
    free(block);
    swapped_out(malloc(256 * KIB), 256 * KIB);
}

static void strings_are_paged(void)
{
    char text[] = "one\ntwo\n", *printed = NULL, *line = NULL;
    size_t size = 0;
    FILE *const stream = fmemopen(text, strlen(text), "r");
    CHECK(asprintf(&printed, "%d", 42) == 2 && getline(&line, &size, stream) == 4);
    const char *const made[] = {strdup("copy"), strndup("partial", 4), printed, line};
    const char *const expected[] = {"copy", "part", "42", "one\n"};
    for (size_t i = 0; i < 4; i++) {
        evict(made[i], 1);
        CHECK_EQ(strcmp(made[i], expected[i]), 0);
    }
    CHECK_EQ(resident_pages(stream, 1), 1);
}

static void *_Atomic exchange[512];
static atomic_bool stop;

/* Blocks carry their size, and are freed by whichever thread displaces them. */
static void trade(uint64_t seed, int rounds)
{
    for (int i = 0; i < rounds; i++) {
        const uint64_t random = random_next(&seed);
        const size_t size = 8 + (random >> 32) % (random % 500 ? 600 : 200 * KIB);
        size_t *block = malloc(size);
        *block = size;
        fill(block + 1, size - 8, size);
        block = atomic_exchange(&exchange[(random >> 16) % 512], block);
        if (block)
            CHECK_FILLED(block + 1, *block - 8, *block);
        free(block);
    }
}

static void *trade_until_stopped(void *seed)
{
    for (uint64_t round = 0; round < 5 || !stop; round++)
        trade((uintptr_t)seed << 32 | round, 2000);
    return NULL;
}

static void trade_in_child(void)
{
    trade(7, 1000);
}

static void threads_and_forks(void)
{
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, trade_until_stopped, (void *)i), 0);
    for (int i = 0; i < 10; i++)
        CHECK_EQ(in_child(trade_in_child), 0);
    stop = true;
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

static void *allocate_once(void *unused)
{
    (void)unused;
    void *const block = malloc(30000);
    release(block);
    return block;
}

static void ended_threads_return_their_cache(void)
{
    void *first = NULL, *latest = NULL;
    for (int i = 0; i < 200; i++) {
        pthread_t thread;
        CHECK_EQ(pthread_create(&thread, NULL, allocate_once, NULL), 0);
        CHECK_EQ(pthread_join(thread, i ? &latest : &first), 0);
    }
    CHECK_EQ(latest, first);
}

static void address_space_limit(void)
{
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){256 * MIB, 256 * MIB}), 0);
    CHECK_ERRNO(!malloc(300 * MIB), ENOMEM);
    for (int i = 0; i < 3; i++) {
        char *const block = malloc(160 * MIB);
        CHECK(block);
        fill_pages(block, 8 * MIB, 0);
        check_pages(block, 8 * MIB, 0);
        CHECK_LE(resident_pages(block, 8 * MIB), 4 * MIB / PAGE);
        free(block);
    }
}

static void free_twice(size_t size, size_t others)
{
    for (size_t i = 0; i <= others + 1; i++)
        objects[i] = malloc(size);
    for (size_t i = 0; i <= others; i++)
        release(objects[i]);
    release(objects[0]);
}

static void double_free(void)
{
    free_twice(40, 3);
}

static void late_double_free(void)
{
    free_twice(40, 200);
}

static void double_free_of_returned_page(void)
{
    free_twice(4000, 200);
}

static void large_double_free(void)
{
    free_twice(200 * KIB, 1);
}

static void inner_pointer(void)
{
    char *const block = malloc(64);
    release(block + 16);
}

static void large_inner_pointer(void)
{
    char *const block = malloc(MIB);
    release(block + PAGE);
}

static void mapped_pointer(void)
{
    release(mmap(NULL, MIB, READ_WRITE, ANONYMOUS, -1, 0));
}

/* NOLINTEND(clang-analyzer-unix.Malloc,bugprone-suspicious-realloc-usage) */

RUN_CASES(CASE(contract), CASE(alignment), CASE(every_size_fits), CASE(realloc_keeps_contents),
          CASE(realloc_reads_nothing), CASE(small_objects_are_paged),
          CASE(small_objects_stay_resident), CASE(churn_stays_with_glibc), CASE(free_reads_nothing),
          CASE(empty_pages_are_returned), CASE(freed_blocks_do_not_fault),
          CASE(growing_blocks_do_not_fault), CASE(calloc_leaves_a_vast_block_untouched),
          CASE(freed_blocks_are_not_written), CASE(altered_blocks_are_not_reused),
          CASE(strings_are_paged), CASE(threads_and_forks), CASE(ended_threads_return_their_cache),
          CASE(address_space_limit), CASE(double_free), CASE(late_double_free),
          CASE(double_free_of_returned_page), CASE(large_double_free), CASE(inner_pointer),
          CASE(large_inner_pointer), CASE(mapped_pointer))
