/* What holds for regions in both modes. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/observe.h"

static void sizes_round_up(void)
{
    uint8_t *region = userswap_alloc(PAGE + 1);
    CHECK(region);
    CHECK_EQ((uintptr_t)region % PAGE, 0);
    CHECK_EQ(resident_pages(region, 2 * PAGE), 0);
    CHECK_EQ(current_stats().managed_bytes, 2 * PAGE);
    CHECK_ZERO(region, 2 * PAGE);
    fill(region, 2 * PAGE, 1);
    evict(region, 2 * PAGE);
    CHECK_FILLED(region, 2 * PAGE, 1);
}

static void many_regions(void)
{
    enum {
        COUNT = 3000
    };
    static uint8_t *regions[COUNT];
    userswap_set_size(64 * PAGE);
    for (size_t i = 0; i < COUNT; i++) {
        regions[i] = alloc_pages(1 + i % 3);
        fill(regions[i], 64, i);
    }
    size_t resident = 0;
    for (size_t i = 0; i < COUNT; i++)
        resident += resident_pages(regions[i], (1 + i % 3) * PAGE);
    CHECK_LE(resident, 64);
    for (size_t step = 0; step < COUNT; step++) {
        size_t i = step * 1237 % COUNT;
        CHECK_FILLED(regions[i], 64, i);
        userswap_free(regions[i]);
    }
    CHECK_EQ(current_stats().managed_bytes, 0);
}

static void check_private_and_anonymous(const uint8_t *address)
{
    char line[512];
    FILE *maps = fopen("/proc/self/maps", "re");
    CHECK(maps);
    bool found = false;
    while (!found && fgets(line, sizeof line, maps)) {
        char *rest;
        uintptr_t start = strtoul(line, &rest, 16);
        found = start <= (uintptr_t)address && (uintptr_t)address < strtoul(rest + 1, NULL, 16);
    }
    CHECK(found && strstr(line, "p 00000000 00:00 0"));
    CHECK_EQ(fclose(maps), 0);
}

static void private_and_anonymous(void)
{
    uint8_t *regions[] = {alloc_pages(2), userswap_map(make_file("data", 2 * PAGE, 1), 2 * PAGE)};
    for (size_t i = 0; i < 2; i++) {
        CHECK(regions[i]);
        fill_pages(regions[i], 0, 1, 2);
        check_private_and_anonymous(regions[i]);
        check_private_and_anonymous(regions[i] + PAGE);
    }
    CHECK_EQ(unlink("data"), 0);
}

static void no_old_data(void)
{
    userswap_set_size(MIB);
    for (int round = 0; round < 3; round++) {
        uint8_t *region = alloc_pages(600);
        for (size_t page = 0; page < 600; page += 2)
            region[page * PAGE] = 0; /* dirty, so that it takes a slot that held something else */
        CHECK_ZERO(region, 600 * PAGE);
        fill_pages(region, 0, 600, 1);
        userswap_free(region);
    }
}

static void file_stays_within_live_regions(void)
{
    uint64_t seed = 1;
    uint8_t *regions[4] = {0};
    size_t sizes[4] = {0};
    size_t peak = 0;
    userswap_set_size(32 * PAGE);
    for (int round = 0; round < 30; round++) {
        size_t i = random_next(&seed) % 4;
        userswap_free(regions[i]);
        sizes[i] = 40 + random_next(&seed) % 150;
        regions[i] = alloc_pages(sizes[i]);
        fill_pages(regions[i], 0, sizes[i], 1);
        size_t live = sizes[0] + sizes[1] + sizes[2] + sizes[3];
        peak = live > peak ? live : peak;
        CHECK_LE(file_size(swap_descriptor()), peak * PAGE);
    }
}

static size_t anonymous_rss(void)
{
    return proc_number("/proc/self/smaps_rollup", "Anonymous:") * KIB;
}

static void metadata_is_small(void)
{
    const size_t pages = 8192;
    userswap_set_size(64 * PAGE);
    fill_pages(alloc_pages(512), 0, 512, 1); /* pays the fixed costs */
    size_t before = anonymous_rss();
    uint8_t *region = alloc_pages(pages);
    for (size_t page = 0; page < pages; page++)
        region[page * PAGE] = 1;
    CHECK_LE(anonymous_rss(), before + 32 * pages + 16 * PAGE_EXCESS);
}

static void hundred_gibibytes(void)
{
    userswap_set_size(16 * PAGE);
    size_t before = anonymous_rss();
    uint8_t *region = userswap_alloc(100 * GIB);
    CHECK(region);
    for (size_t i = 1; i <= 100; i++)
        fill(region + i * GIB - PAGE, PAGE, i);
    for (size_t i = 1; i <= 100; i++) {
        CHECK_FILLED(region + i * GIB - PAGE, PAGE, i);
        CHECK_ZERO(region + i * GIB - GIB, PAGE);
    }
    CHECK_LE(anonymous_rss(), before + 3 * MIB + 32 * PAGE_EXCESS);
    CHECK_LE(proc_number("/proc/self/status", "VmPTE:") * KIB, 512 * PAGE);
    CHECK_LE(file_size(swap_descriptor()), 16 * MIB);
    userswap_free(region);
}

static void instruction_spans_pages(void)
{
    userswap_set_size(PAGE);
    uint8_t *region = alloc_pages(8);
    const uint64_t value = 0x0123456789abcdef;
    uint8_t *source = region + PAGE - 3;
    uint8_t *target = region + 5 * PAGE - 5;
    store_word(source, value);
    CHECK_GE(current_stats().over_limit_bytes, PAGE);
    read_pages(region, 6, 2);
    copy_word(target, source); /* four pages at once */
    read_pages(region, 6, 2);
    CHECK_RESIDENT(region, 8, 7, 1);
    CHECK_EQ(memcmp(region + 5 * PAGE - 5, &value, sizeof value), 0);
}

static void errno_survives_faults(void)
{
    userswap_set_size(2 * PAGE);
    volatile uint8_t *region = alloc_pages(16);
    volatile int *error = &errno;
    *error = EDOM;
    for (size_t step = 0; step < 32; step++)
        region[step % 16 * PAGE]++;
    CHECK_EQ(*error, EDOM);
}

static void pins(void)
{
    userswap_set_size(8 * PAGE);
    uint8_t *region = alloc_pages(100);
    int fd = make_file("data", 12 * PAGE, 5);
    CHECK_EQ(userswap_pin(region + 1, 12 * PAGE - 2), 0);
    CHECK_EQ(userswap_pin(region, PAGE), 0);
    fill_pages(region, 20, 80, 1);
    CHECK_EQ(resident_pages(region, 12 * PAGE), 12);
    CHECK_GE(current_stats().over_limit_bytes, 4 * PAGE);
    CHECK_EQ(syscall(SYS_pread64, fd, region, 12 * PAGE, 0), 12 * PAGE);

    CHECK_EQ(userswap_unpin(region + 1, 12 * PAGE - 2), 0);
    evict(region + PAGE, 11 * PAGE);
    CHECK_EQ(resident_pages(region, PAGE), 1);
    CHECK_EQ(userswap_unpin(region, PAGE), 0);
    evict(region, PAGE);
    check_pages(region, 0, 12, 5);
    CHECK_LE(resident_pages(region, 100 * PAGE), 8);
    CHECK_EQ(unlink("data"), 0);
}

static void statistics(void)
{
    CHECK_EQ(current_stats().lorm_bytes, DEFAULT_LORM_PAGES * PAGE);
    userswap_set_size(100 * PAGE);
    uint8_t *region = alloc_pages(300);
    fill_pages(region, 0, 300, 1);
    check_pages(region, 0, 300, 1);
    struct userswap_stats stats = current_stats();
    CHECK_EQ(stats.lorm_bytes, 100 * PAGE);
    CHECK_GE(stats.resident_bytes, resident_pages(region, 300 * PAGE) * PAGE);
    CHECK_GE(stats.peak_resident_bytes, stats.resident_bytes);
    CHECK_LE(stats.peak_resident_bytes, 100 * PAGE);
    CHECK_EQ(stats.over_limit_bytes, 0);
    CHECK_GE(stats.evictions, 400);
    CHECK_GE(stats.swap_write_bytes, 200 * PAGE);
    CHECK_GE(stats.swap_read_bytes, 200 * PAGE);
    CHECK(stats.faults > 0 && stats.stall_ns > 0);

    /* A caller built against an earlier, shorter structure. */
    memset(&stats, 0xff, sizeof stats);
    CHECK_EQ(userswap_get_stats(&stats, sizeof stats.lorm_bytes), 0);
    CHECK(stats.lorm_bytes == 100 * PAGE && stats.managed_bytes == UINT64_MAX);
}

static void policy_can_change(void)
{
    userswap_set_size(16 * PAGE);
    uint8_t *region = alloc_pages(200);
    fill_pages(region, 0, 16, 1);
    CHECK_EQ(userswap_set_policy("Clock"), 0);
    size_t absences = 0;
    for (size_t step = 0; step < 184; step++) {
        absences += 1 - resident_pages(region, PAGE);
        read_pages(region, 0, 1);
        read_pages(region, 16 + step * 37 % 184, 1);
    }
    CHECK_LE(absences, 3); /* FIFO evicts the busy page 11 times */
    check_pages(region, 0, 16, 1);
}

static void bad_arguments(void)
{
    uint8_t plain[1];
    int ends[2];
    CHECK_ERRNO(!userswap_alloc(0), EINVAL);
    CHECK_ERRNO(!userswap_alloc(SIZE_MAX), ENOMEM);
    CHECK_ERRNO(!userswap_alloc((size_t)1 << 60), ENOMEM);
    int fd = make_file("data", PAGE, 1);
    CHECK_ERRNO(!userswap_map(fd, 0), EINVAL);
    CHECK_ERRNO(!userswap_map(fd, SIZE_MAX), ENOMEM);
    CHECK_ERRNO(!userswap_map(fd, (size_t)1 << 60), ENOMEM);
    CHECK_ERRNO(!userswap_map(-1, PAGE), EBADF);
    CHECK_ERRNO(!userswap_map(99, PAGE), EBADF);
    CHECK_ERRNO(!userswap_map(open("data", O_RDONLY), 2 * PAGE), EACCES);
    CHECK_ERRNO(!userswap_map(open("data", O_WRONLY), 2 * PAGE), EACCES);
    CHECK_EQ(file_size(fd), PAGE);
    CHECK_EQ(pipe(ends), 0);
    CHECK(!userswap_map(ends[0], PAGE) && !userswap_map(open("/dev/null", O_RDWR), PAGE));
    CHECK_ERRNO(userswap_set_policy("no-such-policy") == -1, EINVAL);
    CHECK_ERRNO(userswap_set_policy(NULL) == -1, EINVAL);
    CHECK_ERRNO(userswap_get_stats(NULL, sizeof(struct userswap_stats)) == -1, EINVAL);
    CHECK_ERRNO(userswap_sync(plain) == -1, EINVAL);
    userswap_free(NULL);
    CHECK_EQ(current_stats().managed_bytes, 0);

    uint8_t *region = alloc_pages(4);
    CHECK_ERRNO(userswap_unpin(region, PAGE) == -1, EINVAL);
    CHECK_EQ(userswap_pin(region, SIZE_MAX), -1);
    userswap_set_size(0);
    fill_pages(region, 0, 4, 1);
    CHECK_RESIDENT(region, 4, 3, 1);
    userswap_set_size(SIZE_MAX);
    check_pages(region, 0, 4, 1);
    CHECK_RESIDENT(region, 4, 0, 4);
    CHECK_EQ(unlink("data"), 0);
}

static void malloc_is_left_alone(void)
{
    userswap_set_size(16 * PAGE);
    uint8_t *region = alloc_pages(64);
    uint8_t *block = malloc(MIB);
    uint8_t *mapping = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(block && mapping != MAP_FAILED);
    fill(block, MIB, 1);
    fill(mapping, MIB, 2);
    fill_pages(region, 0, 64, 3);
    CHECK_GE(resident_pages(block, MIB), MIB / PAGE);
    CHECK_EQ(resident_pages(mapping, MIB), MIB / PAGE);
    CHECK_RESIDENT(region, 64, 48, 16); /* and exact mode is the default */
    CHECK_EQ(swap_pages(), 48);
    free(block);
}

RUN_CASES(CASE(sizes_round_up), CASE(many_regions), CASE(private_and_anonymous), CASE(no_old_data),
          CASE(file_stays_within_live_regions), CASE(metadata_is_small), CASE(hundred_gibibytes),
          CASE(instruction_spans_pages), CASE(errno_survives_faults), CASE(pins), CASE(statistics),
          CASE(policy_can_change), CASE(bad_arguments), CASE(malloc_is_left_alone))
