/* Reading ahead must stop where the pages go unused. */
#include "paging/table.h"
#include "stats/stats.h"
#include "userswap.h"

#define CHUNK_PAGES ((size_t)512)
#define LORM_PAGES (8 * CHUNK_PAGES)
#define PAGES (6 * LORM_PAGES)

static uint64_t seed;

static void start(void)
{
    userswap_set_size(LORM_PAGES * PAGE);
    table_fill(userswap_alloc(PAGES * PAGE), PAGES);
}

/* Returns how many pages it reads from the disk. */
static size_t visit_runs(size_t runs, size_t length)
{
    const uint64_t before = disk_bytes_read();
    for (; runs > 0; runs--) {
        const size_t first = random_next(&seed) % (PAGES - length);
        for (size_t page = first; page < first + length; page++)
            table_visit(0, page, false);
    }
    return (disk_bytes_read() - before) / PAGE;
}

/* Each run is just long enough to be taken for a stream, whose first window is 16 pages. */
static void short_streams_back_off(void)
{
    start();
    const size_t runs = 1000, learning = visit_runs(runs, 4);
    if (learning == 0)
        skip("the kernel does not count this disk's reads");
    const size_t read = visit_runs(runs, 4);
    CHECK_LE(read, 2 * 4 * runs);
    const int64_t beyond_the_runs = (int64_t)(learning + read) - (int64_t)(2 * 4 * runs);
    CHECK_GE(stats->wasted_read_ahead_pages, beyond_the_runs > 2 ? beyond_the_runs / 2 : 1);
    CHECK_LE(stats->wasted_read_ahead_pages, learning + read);
}

/* A scan, and then a few faults in each of a few chunks: enough for each to come back whole. */
static size_t crowd_after_a_scan(void)
{
    table_check(0, 2 * LORM_PAGES);
    const uint64_t before = disk_bytes_read();
    for (size_t chunk = 0; chunk < 4; chunk++) {
        const size_t first = 3 * LORM_PAGES + random_next(&seed) % 24 * CHUNK_PAGES;
        for (int i = 0; i < 24; i++)
            table_visit(0, first + random_next(&seed) % 400, false);
    }
    return (disk_bytes_read() - before) / PAGE;
}

static void useless_bursts_back_off(void)
{
    start();
    size_t early = 0, late = 0;
    for (int round = 0; round < 4; round++)
        early += crowd_after_a_scan();
    if (early == 0)
        skip("the kernel does not count this disk's reads");
    CHECK_GE(early, 8 * CHUNK_PAGES);
    for (int round = 0; round < 12; round++)
        crowd_after_a_scan();
    for (int round = 0; round < 8; round++)
        late += crowd_after_a_scan();
    CHECK_LE(late / 2, early / 3);
    CHECK_GE(stats->wasted_read_ahead_pages, early / 2);
}

/* A sweep leaves a buffer of 2 MiB behind, which is nearly all of the new LORM. */
static void buffer_gives_way(void)
{
    const size_t hot = CHUNK_PAGES / 4;
    start();
    table_check(0, 2 * LORM_PAGES);
    userswap_set_size((CHUNK_PAGES + 8) * PAGE);
    for (int round = 0; round < 3; round++) {
        for (uint64_t i = 0, again = 1; i < hot; i++)
            table_visit(0, random_next(&again) % table_pages, false);
    }
    CHECK_GE(resident_pages(table, table_pages * PAGE), hot / 2);
}

RUN_CASES(CASE(buffer_gives_way), CASE(short_streams_back_off), CASE(useless_bursts_back_off))
