/* Fast mode's unit follows the access pattern. Residency is watched with mincore. */
#include "userswap.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/support.h"

#define CHUNK (512 * PAGE)
#define LORM (16 * CHUNK)
#define SIZE (3 * LORM)
#define PAGES (SIZE / PAGE)

static char *block;

/* The budget rounds a LORM of nothing up to a page, once the helper thread looks. */
static void swap_everything_out(void)
{
    userswap_set_size(0);
    volatile char *const last = userswap_alloc(PAGE);
    (void)*last;
    userswap_free((void *)last);
    CHECK_EQ(resident_pages(block, SIZE), 0);
    userswap_set_size(LORM);
}

static void prepare(void)
{
    userswap_set_size(LORM);
    block = userswap_alloc(SIZE);
    CHECK(block);
    fill(block, SIZE, 1);
    swap_everything_out();
}

/* Returns how many of the pages were absent when their turn came. */
static size_t walk(size_t first, ptrdiff_t step, size_t count)
{
    size_t absent = 0;
    for (size_t page = first; count-- > 0; page += (size_t)step) {
        absent += resident_pages(block + page * PAGE, PAGE) == 0;
        (void)*(volatile char *)(block + page * PAGE);
    }
    return absent;
}

static void finish(void)
{
    CHECK_FILLED(block, SIZE, 1);
    CHECK_LE(peak_rss(), LORM + 6 * MIB);
}

static void scans_move_whole_chunks(void)
{
    const size_t most = SIZE / CHUNK + 10;
    prepare();
    const uint64_t written = disk_bytes_written();
    CHECK_LE(walk(0, 1, PAGES), most);
    swap_everything_out();
    CHECK_LE(walk(PAGES - 1, -1, PAGES), most);
    swap_everything_out();
    CHECK_LE(walk(0, 7, PAGES / 7), most);
    CHECK_LE(disk_bytes_written() - written, MIB);
    finish();
}

static void interleaved_scans(void)
{
    prepare();
    size_t absent = 0;
    for (size_t page = 0; page < PAGES / 3; page++)
        absent += walk(page, (ptrdiff_t)(PAGES / 3), 3);
    CHECK_LE(absent, SIZE / CHUNK + 30);
    finish();
}

static void long_strides_skip_pages(void)
{
    const size_t count = PAGES / 100;
    prepare();
    CHECK_LE(walk(0, 100, count), count / 10);
    CHECK_LE(resident_pages(block, SIZE), count + 1);
    finish();
}

static void random_access_moves_single_pages(void)
{
    const size_t count = 300;
    uint64_t seed = 5;
    prepare();
    for (size_t i = 0; i < count; i++)
        walk(random_next(&seed) % PAGES, 0, 1);
    CHECK_LE(resident_pages(block, SIZE), count);
    finish();
}

static void crowded_faults_bring_chunks_back(void)
{
    const size_t hot_pages = 4 * CHUNK / PAGE;
    uint64_t seed = 5;
    size_t absent = 0;
    prepare();
    for (size_t i = 0; i < 10 * hot_pages; i++)
        absent += walk(random_next(&seed) % hot_pages, 0, 1);
    CHECK_LE(absent, hot_pages / 10);
    finish();
}

/* The few hot pages of a chunk that goes out whole all fault together, as a crowd would. */
static void sparse_hot_pages_do_not_trade_chunks(void)
{
    const size_t size = LORM * 8 / 5, pages = size / PAGE;
    uint64_t seed = 5;
    size_t absent = 0;
    userswap_set_size(LORM);
    block = userswap_alloc(size);
    CHECK(block);
    fill(block, size, 1);
    const uint64_t read = disk_bytes_read();
    for (size_t i = 0; i < 10 * pages; i++) {
        const size_t page = random_next(&seed) % pages;
        absent += walk(i % 10 ? page - page % 10 : page, 0, 1);
    }
    CHECK_GE(absent, pages / 10);
    CHECK_LE(disk_bytes_read() - read, absent * PAGE + 2 * LORM);
}

/* In so little space, random faults often look like the start of a stream, or its next step. */
static void chance_streams_die_out(void)
{
    const size_t size = 6 * CHUNK, pages = size / PAGE;
    uint64_t seed = 5;
    size_t absent = 0;
    userswap_set_size(size / 2);
    block = userswap_alloc(size);
    CHECK(block);
    fill(block, size, 1);
    const uint64_t read = disk_bytes_read();
    for (size_t i = 0; i < 8 * pages; i++)
        absent += walk(random_next(&seed) % pages, 0, 1);
    CHECK_GE(absent, pages);
    CHECK_LE(disk_bytes_read() - read, absent * PAGE * 5 / 4);
}

static void zeros_are_not_stored(void)
{
    userswap_set_size(LORM);
    block = userswap_alloc(SIZE);
    CHECK(block);
    const uint64_t written = disk_bytes_written();
    for (size_t page = 0; page < PAGES; page++)
        *(volatile char *)(block + page * PAGE) = 0;
    swap_everything_out();
    CHECK_LE(disk_bytes_written() - written, MIB);
    CHECK_ZERO(block, SIZE);
}

static atomic_bool stop;

static _Atomic uint64_t *counter(size_t chunk)
{
    return (_Atomic uint64_t *)(block + chunk * CHUNK + CHUNK / 2);
}

static void *count_in_every_chunk(void *rounds)
{
    uint64_t seed = 1;
    for (; !stop; ++*(uint64_t *)rounds)
        ++*counter(random_next(&seed) % (SIZE / CHUNK));
    return NULL;
}

/* The scan has chunks moved in and out whole, and absorbs the counters' pages as it meets them. */
static void writes_survive_moving_frames(void)
{
    prepare();
    uint64_t sum = 0;
    uint64_t rounds = 0;
    for (size_t chunk = 0; chunk < SIZE / CHUNK; chunk++)
        sum -= *counter(chunk);
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, count_in_every_chunk, &rounds), 0);
    for (int pass = 0; pass < 6; pass++)
        CHECK_GE(walk(0, 4, PAGES / 4), 1);
    stop = true;
    CHECK_EQ(pthread_join(thread, NULL), 0);
    for (size_t chunk = 0; chunk < SIZE / CHUNK; chunk++)
        sum += *counter(chunk);
    CHECK_EQ(sum, rounds);
}

static void read_after_closing_everything(void)
{
    block = userswap_alloc(MIB); /* too little to start asynchronous I/O */
    CHECK(block);
    fill(block, MIB, 1);
    userswap_set_size(0);
    const pid_t child = fork();
    if (child > 0)
        CHECK_EQ(wait_for(child), 128 + SIGBUS);
    for (long fd = 3; fd < 1024; fd++)
        syscall(SYS_close, fd);
    CHECK_FILLED(block, MIB, 1);
}

static void closed_descriptors_never_give_zeros(void)
{
    CHECK_EQ(in_child(read_after_closing_everything), 128 + SIGBUS);
}

static void nor_do_they_without_io_uring(void)
{
    refuse_call(SYS_io_uring_setup, EPERM);
    closed_descriptors_never_give_zeros();
}

RUN_CASES(CASE(scans_move_whole_chunks), CASE(interleaved_scans), CASE(long_strides_skip_pages),
          CASE(random_access_moves_single_pages), CASE(crowded_faults_bring_chunks_back),
          CASE(sparse_hot_pages_do_not_trade_chunks), CASE(chance_streams_die_out),
          CASE(zeros_are_not_stored), CASE(writes_survive_moving_frames),
          CASE(closed_descriptors_never_give_zeros), CASE(nor_do_they_without_io_uring))
