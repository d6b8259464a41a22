/* What takes many mappings at once, or for good, in a preloaded program that has few or none left.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "paging/table.h"

#define LORM (32 * MIB) /* as the environment says */
#define BYTES (48 * MIB)
#define PIECES 32
#define FEW 1000

static uint8_t *map(size_t size)
{
    uint8_t *const block = mmap(NULL, size, PROT_READ | PROT_WRITE,
                                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(block != MAP_FAILED);
    return block;
}

static void fill_table(void)
{
    table_fill(map(BYTES), BYTES / PAGE);
    CHECK_LE(resident_pages(table, BYTES), LORM / PAGE);
}

/* In an order that is no stream's. */
static void touch_each(uint8_t *block, size_t count, size_t step)
{
    for (size_t i = 0; i < count; i++) {
        const size_t place = (i * i * 2 + i) % count; /* each once, if count is a power of two */
        block[place * step] = (uint8_t)(place | 1);
    }
}

static void check_each(const uint8_t *block, size_t count, size_t step)
{
    for (size_t place = 0; place < count; place++)
        CHECK_EQ(block[place * step], (uint8_t)(place | 1));
}

static void sparse_block_moves(void)
{
    const size_t count = 1024, step = 64 * PAGE;
    fill_table();
    uint8_t *const block = map(count * step), *const target = map(count * step);
    touch_each(block, count, step);
    take_mappings(FEW);
    CHECK(mremap(block, count * step, count * step, MREMAP_MAYMOVE | MREMAP_FIXED, target) ==
          target);
    return_mappings();
    check_each(target, count, step);
}

static void scatter(void)
{
    table_scatter(0, 5000, true);
}

/* Eight times as many as the mappings could keep apart, in half of the LORM. */
static void scattered_pages_stay(void)
{
    const size_t count = LORM / 2 / PAGE, step = 64 * PAGE;
    uint8_t *const block = map(count * step);
    fill_table();
    take_mappings(FEW);
    for (int round = 0; round < 2; round++)
        touch_each(block, count, step);
    CHECK_GE(resident_pages(block, count * step), count);
    check_each(block, count, step);
    return_mappings();
}

static void threads_reopen_pages(void)
{
    fill_table();
    take_mappings(FEW);
    table_hammer(scatter);
    return_mappings();
    table_check(0, BYTES / PAGE);
    CHECK_LE(resident_pages(table, BYTES), LORM / PAGE);
}

static void lone_pages_are_evicted(void)
{
    const size_t count = 64, step = 1024 * PAGE;
    fill_table();
    uint8_t *const block = map(count * step);
    take_mappings(0);
    touch_each(block, count, step);
    return_mappings();
    check_each(block, count, step);
}

static void holes_are_refused(void)
{
    fill_table();
    uint8_t *const block = map(200 * PAGE);
    memset(block, 1, 200 * PAGE);
    take_mappings(0);
    size_t refused = 0;
    for (size_t page = 1; page < 199; page += 2)
        refused += munmap(block + page * PAGE, PAGE) != 0;
    CHECK_GE(refused, 1);
    table_scatter(0, 40, true);
    return_mappings();
    table_check(0, table_pages);
}

static void sweep_over_scattered_pages(void)
{
    fill_table();
    for (uint64_t i = 0, seed = 1; i < 1500; i++)
        table_visit(0, random_next(&seed) % (table_pages / 4), true);
    take_mappings(0);
    table_check(0, table_pages);
}

static void fork_wipes_a_part(void)
{
    fill_table();
    uint8_t *const block = map(64 * PAGE);
    memset(block, 1, 64 * PAGE);
    CHECK_EQ(madvise(block + PAGE, PAGE, MADV_WIPEONFORK), 0);
    take_mappings(0);
    const pid_t child = fork();
    if (child == 0)
        _exit(block[0] != 1 || block[PAGE] != 0);
    CHECK_EQ(wait_for(child), 0);
}

/* Every fourth page is wiped in the child, and every fourth is left out of it. */
static void fork_leaves_out_many(void)
{
    const size_t pages = 400;
    fill_table();
    uint8_t *const block = map(pages * PAGE);
    memset(block, 1, pages * PAGE);
    for (size_t page = 1; page < pages; page += 2)
        CHECK_EQ(madvise(block + page * PAGE, PAGE, page & 2 ? MADV_DONTFORK : MADV_WIPEONFORK), 0);
    take_mappings(0);
    const pid_t child = fork();
    for (size_t page = 0; page < pages; page++) {
        if (child != 0 || page % 4 != 3)
            CHECK_EQ(block[page * PAGE], child != 0 || page % 2 == 0);
    }
    table_scatter(0, 40, true);
    if (child == 0)
        _exit(0);
    CHECK_EQ(wait_for(child), 0);
}

static void parts_are_discarded(void)
{
    const size_t pages = 400;
    fill_table();
    uint8_t *const block = map(pages * PAGE);
    memset(block, 1, pages * PAGE);
    take_mappings(0);
    for (size_t page = 1; page < pages; page += 2)
        CHECK_EQ(madvise(block + page * PAGE, PAGE, MADV_DONTNEED), 0);
    for (size_t page = 0; page < pages; page++)
        CHECK_EQ(block[page * PAGE], page % 2 == 0);
}

/* Under uffd, scattered pages cost no mappings. */
static void child_loses_userfaultfd(void)
{
    const size_t count = 2048, step = 37 * PAGE;
    fill_table();
    uint8_t *const block = map(count * step);
    touch_each(block, count, step);
    refuse_call(SYS_userfaultfd, EPERM);
    take_mappings(FEW);
    const pid_t child = fork();
    check_each(block, count, step);
    table_check(0, table_pages);
    if (child == 0)
        _exit(0);
    CHECK_EQ(wait_for(child), 0);
}

/* It may stop short, but not the program. */
static void call_needs_too_many(void)
{
    static struct iovec pieces[PIECES];
    uint64_t written[PIECES];
    int ends[2];
    fill_table();
    CHECK_EQ(pipe2(ends, O_NONBLOCK), 0);
    for (size_t i = 0; i < PIECES; i++)
        pieces[i] = (struct iovec){table + (i * i * 2 + i) % 128 * 16 * PAGE + COUNTER_BYTES, 8};
    take_mappings(0);
    const ssize_t size = writev(ends[1], pieces, PIECES);
    CHECK(size > 0 || errno == EFAULT);
    return_mappings();
    CHECK(size < 0 || read(ends[0], written, sizeof written) == size);
    for (ssize_t i = 0; i < size / 8; i++)
        CHECK_EQ(memcmp(&written[i], pieces[i].iov_base, 8), 0);
    table_check(0, table_pages);
}

RUN_CASES(CASE(scattered_pages_stay), CASE(threads_reopen_pages), CASE(sparse_block_moves),
          CASE(lone_pages_are_evicted), CASE(holes_are_refused), CASE(sweep_over_scattered_pages),
          CASE(fork_wipes_a_part), CASE(fork_leaves_out_many), CASE(parts_are_discarded),
          CASE(child_loses_userfaultfd), CASE(call_needs_too_many))
