/* The pool of compressed pages, and the packed ones in the swap file. */
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "api/observe.h"
#include "inject/inject.h"
#include "os/os.h"
#include "paging/table.h"
#include "stats/stats.h"
#include "store/packed.h"
#include "store/pool.h"

#define LORM (8 * MIB)
#define BYTES (48 * MIB)
#define PAGES (BYTES / PAGE)
#define UNMANAGED_BYTES (stats->metadata_bytes + 768 * KIB)
#define NS_PER_SECOND 1000000000
#define POOL_OVERHEAD_BYTES (MIB + 540 * KIB) /* room for the next batch, and two buffers */

static struct traffic {
    _Atomic uint64_t requests, bytes;
} reads, writes;

static _Atomic int write_error;
static _Atomic uint64_t ns_for_a_page;

/* Without AIO every transfer is a call whose result is its size. */
static long watch_disk(struct call *call)
{
    const bool write = call->number != SYS_io_submit && inject_is_transfer(call, true);
    if (call->number == SYS_io_setup)
        return -ENOSYS;
    if (write && write_error)
        return -write_error;
    const long result = inject_pass(call);
    if (result > 0 && (write || inject_is_transfer(call, false))) {
        struct traffic *const traffic = write ? &writes : &reads;
        traffic->requests++;
        traffic->bytes += (uint64_t)result;
        if (ns_for_a_page)
            os_sleep_ns((uint64_t)result / PAGE * ns_for_a_page);
    }
    return result;
}

static _Atomic uint64_t ns_skipped;

/* The library's clock, which a test may put forward. */
int clock_gettime(clockid_t clock, struct timespec *time)
{
    const long result = syscall(SYS_clock_gettime, clock, time);
    const uint64_t ns = (uint64_t)time->tv_nsec + ns_skipped;
    time->tv_sec += (time_t)(ns / NS_PER_SECOND);
    time->tv_nsec = (long)(ns % NS_PER_SECOND);
    return (int)result;
}

static size_t anonymous_bytes(void)
{
    return proc_number("/proc/self/status", "RssAnon:") * KIB;
}

static void start(size_t lorm, size_t bytes, uint64_t mask)
{
    inject_hook = watch_disk;
    fill_mask = mask;
    userswap_set_size(lorm);
    table_fill(userswap_alloc(bytes), bytes / PAGE);
}

static size_t swap_bytes(void)
{
    return swap_descriptor() < 0 ? 0 : file_size(swap_descriptor());
}

static void uniform_pages_cost_nothing(void)
{
    userswap_set_size(LORM);
    uint64_t *const words = userswap_alloc(BYTES);
    const size_t in_page = PAGE / sizeof *words;
    for (size_t i = 0; i < PAGES * in_page; i++)
        words[i] = i / in_page * UINT64_C(0x9e3779b97f4a7c15);
    for (size_t i = 0; i < PAGES * in_page; i++)
        CHECK_EQ(words[i], i / in_page * UINT64_C(0x9e3779b97f4a7c15));
    CHECK_LE(anonymous_bytes(), LORM + UNMANAGED_BYTES);
    CHECK_EQ(swap_bytes(), 0);
    CHECK_EQ(stats->pool_data_bytes, 0);
}

static void nothing_is_compressed(void)
{
    start(2 * MIB, 8 * MIB, COMPRESSIBLE);
    CHECK_GE(writes.bytes, 6 * MIB);
    memset(userswap_alloc(8 * MIB), 1, 8 * MIB);
    CHECK_GE(writes.bytes, 14 * MIB);
}

static void pool_is_within_the_lorm(void)
{
    start(2 * LORM, BYTES, COMPRESSIBLE);
    for (int round = 0; round < 6; round++) {
        table_scatter(0, 1000, true);
        CHECK_LE(anonymous_bytes(), 2 * LORM + UNMANAGED_BYTES);
        CHECK_GE(stats->pool_data_bytes, MIB / 2);
        CHECK_LE(stats->pool_bytes, stats->pool_data_bytes * 100 / 85 + POOL_OVERHEAD_BYTES);
    }
    CHECK_LE(swap_bytes(), BYTES / 2);
    CHECK_EQ(stats->over_limit_bytes, 0);
    table_check(0, PAGES);
}

/* The first packing takes a page of the pool's room for its table. Without more room, the holes
 * that it leaves must still serve. */
static void full_pool_reuses_its_holes(void)
{
    static struct store_record records[16 * KIB];
    static const char data[1000];
    const uint32_t allowance = 2 * LORM / PAGE;
    start(2 * LORM, PAGE, COMPRESSIBLE);
    size_t count = 0;
    while (stats->packed_bytes == 0) {
        pool_fit(allowance, allowance, 0);
        while (pool_put(&records[count], data, sizeof data))
            CHECK_LE(++count, COUNT_OF(records) - 1);
        pool_fit(allowance, 0, 0);
    }
    while (pool_put(&records[count], data, sizeof data))
        CHECK_LE(++count, COUNT_OF(records) - 1);
    for (size_t i = count / 2; i < count; i++)
        pool_release(&records[i]);
    CHECK(pool_put(&records[count], data, sizeof data));
}

/* On a slow disk the pool takes all that it may, which must leave the program some pages. */
static void small_lorm_is_held(void)
{
    ns_for_a_page = 50000;
    start(2 * MIB, 12 * MIB, COMPRESSIBLE);
    size_t least = SIZE_MAX;
    for (const double end = seconds_now() + 1; seconds_now() < end;) {
        table_scatter(0, 200, true);
        least = MIN(least, resident_pages(table, 12 * MIB));
    }
    CHECK_EQ(stats->over_limit_bytes, 0);
    CHECK_GE(least, 16);
}

static void pool_follows_the_lorm(void)
{
    const size_t lorms[] = {4 * MIB, MIB, 3 * MIB, 16 * PAGE, 24 * MIB, 2 * MIB};
    start(3 * LORM, BYTES, COMPRESSIBLE);
    for (size_t i = 0; i < COUNT_OF(lorms); i++) {
        userswap_set_size(lorms[i]);
        CHECK_LE(anonymous_bytes(), lorms[i] + UNMANAGED_BYTES);
        table_scatter(0, 700, true);
        CHECK_LE(anonymous_bytes(), lorms[i] + UNMANAGED_BYTES);
    }
    table_check(0, PAGES);
}

static void scatter(void)
{
    table_scatter(0, 1000, true);
}

static void threads_and_forks(void)
{
    start(LORM / 2, BYTES / 4, COMPRESSIBLE);
    table_hammer(scatter);
    for (int i = 0; i < 1000 && stats->pool_data_bytes == 0; i++) /* one segment can take it all */
        table_scatter(0, 1, true);
    CHECK(stats->pool_data_bytes != 0 && stats->packed_bytes != 0);
    table_fork(3000);
}

static void requests_are_large(void)
{
    start(LORM, BYTES, COMPRESSIBLE);
    CHECK_LE(writes.bytes, BYTES / 2);
    CHECK_GE(writes.bytes / writes.requests, 128 * KIB);
    table_check(0, PAGES);
    CHECK_LE(reads.bytes, BYTES * 3 / 4); /* with the segments that are read to fill their holes */
    CHECK_LE(reads.requests, PAGES / 16);
}

static void file_stays_small(void)
{
    start(LORM / 2, BYTES / 2, COMPRESSIBLE);
    uint64_t most_live = 0; /* the file never shrinks */
    for (int round = 0; round < 32; round++) {
        most_live = MAX(most_live, stats->packed_bytes + (slots_in_use() - packed_slots()) * PAGE);
        CHECK_LE(swap_bytes(), most_live * 3 / 2);
        table_scatter(0, table_pages / 8, true);
    }
    CHECK_LE(swap_bytes(), BYTES / 4);
    table_check(0, table_pages);
}

static void damage_is_found(void)
{
    start(LORM, BYTES, COMPRESSIBLE);
    CHECK_LE(swap_bytes(), BYTES / 2);
    const int fd = swap_reopen();
    for (off_t at = 2 * MIB; at < (off_t)(3 * MIB); at += 5000)
        CHECK_EQ(pwrite(fd, "damage", 6, at), 6);
    table_check(0, PAGES);
}

static void disk_fails_and_recovers(void)
{
    start(3 * LORM, BYTES, COMPRESSIBLE);
    capture_stderr();
    write_error = ENOSPC;
    table_scatter(0, PAGES, true);
    const char *const warning = captured_stderr();
    CHECK_EQ(count_lines(warning), 1);
    CHECK(strstr(warning, strerror(ENOSPC)));
    CHECK_LE(anonymous_bytes(), 3 * LORM + UNMANAGED_BYTES);
    write_error = 0;
    usleep(50000);
    userswap_set_size(LORM / 2);
    CHECK_LE(anonymous_bytes(), LORM / 2 + UNMANAGED_BYTES);
    table_check(0, PAGES);
}

/* What one sweep of changes writes, in hundredths of what it has changed. */
static uint64_t sweep_cost(void)
{
    const uint64_t before = writes.bytes;
    const size_t pages = table_pages;
    CHECK(pages != 0);
    for (size_t page = 0; page < pages; page++) {
        table_visit(0, page, true);
        ns_skipped += ns_for_a_page ? 0 : 100000; /* a slow spell is remembered for many seconds */
    }
    return (writes.bytes - before) * 100 / PAGE / pages;
}

static void auto_spares_incompressible_data(void)
{
    ns_for_a_page = 30000;
    start(LORM / 2, BYTES / 3, UINT64_MAX);
    CHECK_GE(sweep_cost(), 90);
    CHECK_EQ(stats->peak_pool_bytes, 0);
}

static void auto_follows_the_disk(void)
{
    start(2 * LORM, BYTES, COMPRESSIBLE);
    if (MIN(sweep_cost(), sweep_cost()) < 80)
        skip("this disk is slow even without delays");
    ns_for_a_page = 60000;
    for (int sweeps = 0; sweep_cost() > 50; sweeps++)
        CHECK_LE(sweeps, 4);
    ns_for_a_page = 0;
    for (int sweeps = 0; sweep_cost() < 80; sweeps++)
        CHECK_LE(sweeps, 200);
    table_check(0, PAGES);
}

RUN_CASES(CASE(uniform_pages_cost_nothing), CASE(nothing_is_compressed),
          CASE(pool_is_within_the_lorm), CASE(full_pool_reuses_its_holes), CASE(small_lorm_is_held),
          CASE(pool_follows_the_lorm), CASE(threads_and_forks), CASE(requests_are_large),
          CASE(file_stays_small), CASE(damage_is_found), CASE(disk_fails_and_recovers),
          CASE(auto_spares_incompressible_data), CASE(auto_follows_the_disk))
