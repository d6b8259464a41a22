/* Exact mode: which pages are resident, and what the swap file holds, after every step. */
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/observe.h"

static void default_limit(void)
{
    const size_t pages = DEFAULT_LORM_PAGES + 894;
    uint8_t *region = alloc_pages(pages);
    fill_pages(region, 0, pages, 1);
    CHECK_RESIDENT(region, pages, 894, DEFAULT_LORM_PAGES);
    CHECK_EQ(swap_pages(), 894);
    check_pages(region, 0, pages, 1);
}

static void one_page_a_fault(void)
{
    userswap_set_size(64 * PAGE);
    uint8_t *region = alloc_pages(256);
    for (size_t page = 0; page < 64; page++) {
        CHECK_RESIDENT(region, 256, 0, page);
        fill_pages(region, page, 1, 1);
    }
    fill_pages(region, 64, 192, 1);
    for (size_t page = 0; page < 64; page++) {
        uint64_t before = bytes_read();
        check_pages(region, page, 1, 1);
        CHECK_EQ(bytes_read() - before, PAGE);
        CHECK_RESIDENT(region, 192, 0, page + 1);
        CHECK_EQ(resident_pages(region, 256 * PAGE), 64);
    }
}

static size_t count_faults(size_t frames)
{
    static const size_t references[] = {1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5};
    userswap_set_size(frames * PAGE);
    uint8_t *region = alloc_pages(6);
    uint64_t reported = current_stats().faults;
    size_t faults = 0;
    for (size_t i = 0; i < sizeof references / sizeof *references; i++) {
        faults += 1 - resident_pages(region + references[i] * PAGE, PAGE);
        read_pages(region, references[i], 1);
    }
    CHECK_EQ(current_stats().faults - reported, faults);
    userswap_free(region);
    return faults;
}

static void belady(void)
{
    CHECK_EQ(count_faults(3), 9);
    CHECK_EQ(count_faults(4), 10);
}

static void lowering_evicts_oldest(void)
{
    uint8_t *region = alloc_pages(100);
    read_pages(region, 60, 40);
    fill_pages(region, 0, 60, 1);
    fill_pages(region, 60, 40, 1); /* dirtying a page does not make it younger */
    userswap_set_size(50 * PAGE);
    CHECK_RESIDENT(region, 100, 10, 50);
    CHECK_EQ(swap_pages(), 50);
    userswap_set_size(20 * PAGE + 1);
    CHECK_RESIDENT(region, 100, 39, 21);
    userswap_set_size(100 * PAGE);
    CHECK_RESIDENT(region, 100, 39, 21);
    check_pages(region, 0, 100, 1);
    CHECK_RESIDENT(region, 100, 0, 100);
}

static void eviction_is_global(void)
{
    userswap_set_size(8 * PAGE);
    uint8_t *first = alloc_pages(8);
    uint8_t *mapped = userswap_map(make_file("data", 0, 0), 8 * PAGE);
    uint8_t *last = alloc_pages(8);
    CHECK(mapped);
    fill_pages(first, 0, 4, 1);
    fill_pages(mapped, 0, 4, 2);
    fill_pages(last, 0, 3, 3);
    CHECK_RESIDENT(first, 8, 3, 1);
    CHECK_RESIDENT(mapped, 8, 0, 4);
    fill_pages(last, 3, 3, 3);
    CHECK_RESIDENT(first, 8, 0, 0);
    CHECK_RESIDENT(mapped, 8, 2, 2);
    CHECK_RESIDENT(last, 8, 0, 6);
}

static void freeing_makes_room(void)
{
    userswap_set_size(8 * PAGE);
    uint8_t *kept = alloc_pages(8);
    uint8_t *freed = alloc_pages(4);
    fill_pages(kept, 0, 4, 1);
    fill_pages(freed, 0, 4, 2);
    userswap_free(freed);
    fill_pages(kept, 4, 4, 1);
    CHECK_RESIDENT(kept, 8, 0, 8);
    CHECK_EQ(swap_pages(), 0);
}

static void fresh_pages_are_clean(void)
{
    userswap_set_size(16 * PAGE);
    uint8_t *region = alloc_pages(200);
    CHECK_ZERO(region, 200 * PAGE);
    CHECK_RESIDENT(region, 200, 184, 16);
    CHECK_EQ(swap_pages(), 0);
}

static void clean_evictions_write_nothing(void)
{
    userswap_set_size(16 * PAGE);
    uint8_t *region = alloc_pages(200);
    fill_pages(region, 0, 200, 1);
    read_pages(region, 0, 200);
    int swap = swap_reopen();
    CHECK_EQ(fsync(swap), 0);
    file_backdate(swap);
    uint64_t before = disk_bytes_written();
    check_pages(region, 0, 200, 1);
    CHECK(!file_was_written(swap));
    CHECK_EQ(disk_bytes_written(), before);

    /* A write that follows a read is noticed. */
    fill_pages(region, 199, 1, 2);
    read_pages(region, 0, 16);
    CHECK(file_was_written(swap));
    check_pages(region, 199, 1, 2);
}

static void file_grows_by_pages(void)
{
    userswap_set_size(4 * PAGE);
    uint8_t *region = alloc_pages(64);
    for (size_t page = 0; page < 64; page++) {
        fill_pages(region, page, 1, 1);
        CHECK_EQ(swap_pages(), page < 4 ? 0 : page - 3);
    }
}

static void page_keeps_its_slot(void)
{
    userswap_set_size(4 * PAGE);
    uint8_t *region = alloc_pages(32);
    int swap = -1;
    for (uint64_t seed = 0; seed < 300; seed += 100) {
        for (size_t step = 0; step < 32; step++)
            fill_pages(region, seed ? step * 7 % 32 : step, 1, seed);
        read_pages(region, 8, 8);
        swap = swap < 0 ? swap_reopen() : swap;
        CHECK_EQ(swap_pages(), 32);
        check_file_pages(swap, 0, 32, seed);
    }
}

static void slots_are_reused(void)
{
    userswap_set_size(PAGE);
    uint8_t *regions[3];
    for (size_t i = 0; i < 3; i++) {
        regions[i] = alloc_pages(20);
        fill_pages(regions[i], 0, 20, i * 100);
    }
    CHECK_EQ(swap_pages(), 59);
    userswap_free(regions[1]);
    uint8_t *later = alloc_pages(30);
    fill_pages(later, 0, 20, 500);
    CHECK_EQ(swap_pages(), 59);
    fill_pages(later, 20, 1, 500);
    CHECK_EQ(swap_pages(), 60);
    check_pages(regions[0], 0, 20, 0);
    check_pages(regions[2], 0, 20, 200);
    check_pages(later, 0, 21, 500);
}

static void file_name_and_mode(void)
{
    umask(0);
    int stale = make_file(swap_name(), 100 * PAGE, 9);
    CHECK_EQ(fchmod(stale, 0666), 0);
    CHECK_EQ(close(stale), 0);
    userswap_set_size(PAGE);
    fill_pages(alloc_pages(3), 0, 3, 1);
    fill_pages(alloc_pages(3), 0, 3, 1);
    struct stat status;
    CHECK_EQ(stat(swap_name(), &status), 0);
    CHECK_EQ(status.st_mode, S_IFREG | 0600);
    CHECK_EQ(swap_pages(), 5);
    CHECK_EQ(directory_entries(), 1);
}

static void exit_elsewhere(void)
{
    userswap_set_size(PAGE);
    uint8_t *region = alloc_pages(3);
    fill_pages(region, 0, 3, 1);
    CHECK_EQ(swap_pages(), 2);
    CHECK_EQ(chdir("/"), 0);
    check_pages(region, 0, 3, 1);
}

static void file_removed_at_exit(void)
{
    CHECK_EQ(in_child(exit_elsewhere), 0);
    CHECK_EQ(directory_entries(), 0);
}

RUN_CASES(CASE(default_limit), CASE(one_page_a_fault), CASE(belady), CASE(lowering_evicts_oldest),
          CASE(eviction_is_global), CASE(freeing_makes_room), CASE(fresh_pages_are_clean),
          CASE(clean_evictions_write_nothing), CASE(file_grows_by_pages), CASE(page_keeps_its_slot),
          CASE(slots_are_reused), CASE(file_name_and_mode), CASE(file_removed_at_exit))
