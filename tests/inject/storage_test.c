/* A disk that is full, failing, slow to take data, or changed behind the library's back. */
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/observe.h"
#include "inject/inject.h"

#define LORM_PAGES ((size_t)64)
#define PAGES ((size_t)400)

static int write_error, read_error;

static long fail_transfers(struct call *call)
{
    if (write_error && inject_is_transfer(call, true))
        return inject_fail_transfer(call, write_error);
    if (read_error && inject_is_transfer(call, false))
        return inject_fail_transfer(call, read_error);
    return inject_pass(call);
}

static void fail_writes(int error)
{
    write_error = error;
    inject_hook = fail_transfers;
}

/* ---- The swap file cannot be written ---- */

static void check_goes_on(uint8_t *region, const char *cause)
{
    char directory[PATH_MAX];
    CHECK(getcwd(directory, sizeof directory));
    capture_stderr();
    fill_pages(region, 0, PAGES, 1);
    read_pages(region, 0, PAGES);
    const char *warning = captured_stderr();
    CHECK_EQ(count_lines(warning), 1);
    CHECK(strstr(warning, directory) && strstr(warning, cause));
    check_pages(region, 0, PAGES, 1);
    size_t resident = resident_pages(region, PAGES * PAGE);
    CHECK_GE(resident, PAGES / 2);
    CHECK_GE(current_stats().over_limit_bytes, (resident - LORM_PAGES) * PAGE);
    CHECK_ERRNO(!userswap_alloc(MIB), ENOMEM);
}

/* Faults alone must bring it back under the limit. */
static void check_recovers(const uint8_t *region, const uint8_t *untouched)
{
    for (size_t page = 0; resident_pages(region, PAGES * PAGE) > LORM_PAGES; page++) {
        CHECK(page < PAGES);
        read_pages(untouched, page, 1);
        usleep(5000);
    }
    check_pages(region, 0, PAGES, 1);
    CHECK(userswap_alloc(MIB));
}

static void outlast(void (*obstruct)(bool on), const char *cause)
{
    userswap_set_size(LORM_PAGES * PAGE);
    uint8_t *region = alloc_pages(PAGES);
    uint8_t *untouched = alloc_pages(PAGES);
    obstruct(true);
    check_goes_on(region, cause);
    obstruct(false);
    check_recovers(region, untouched);
}

static void fill_the_disk(bool on)
{
    static const char block[LARGEST_PAGE];
    if (!on) {
        CHECK_EQ(unlink("filler"), 0);
        return;
    }
    int fd = make_file("filler", 0, 0);
    for (size_t size = 0; write(fd, block, PAGE) > 0; size += PAGE)
        CHECK_LE(size, 16 * MIB); /* it is meant for a small file system */
    CHECK_EQ(errno, ENOSPC);
    CHECK_EQ(close(fd), 0);
}

static void full_disk(void)
{
    CHECK_EQ(setenv("USERSWAP_DIR", getenv("PWD"), 1), 0);
    outlast(fill_the_disk, strerror(ENOSPC));
}

static void limit_file_size(bool on)
{
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_FSIZE, &limit), 0);
    limit.rlim_cur = on ? 20 * PAGE + 512 : limit.rlim_max;
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
}

static void file_size_limit(void)
{
    outlast(limit_file_size, strerror(EFBIG));
}

/* The signal is not blocked, so one that the library left behind would end the test. */
static void limit_lowered_later(void)
{
    userswap_set_size(LORM_PAGES * PAGE);
    uint8_t *region = alloc_pages(PAGES);
    fill_pages(region, 0, PAGES, 1);
    limit_file_size(true);
    fill_pages(region, 0, PAGES, 2);
    check_pages(region, 0, PAGES, 2);
    CHECK(current_stats().over_limit_bytes > 0);
}

static void own_signal_is_kept(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGXFSZ);
    CHECK_EQ(sigprocmask(SIG_BLOCK, &set, NULL), 0);
    CHECK_EQ(raise(SIGXFSZ), 0);
    userswap_set_size(LORM_PAGES * PAGE);
    uint8_t *region = alloc_pages(PAGES);
    fill_pages(region, 0, PAGES, 1);
    check_pages(region, 0, PAGES, 1);
    CHECK_EQ(sigtimedwait(&set, NULL, &(struct timespec){0}), SIGXFSZ);
    CHECK_ERRNO(sigtimedwait(&set, NULL, &(struct timespec){0}) == -1, EAGAIN);
}

static void own_signal_is_kept_at_the_limit(void)
{
    limit_file_size(true);
    own_signal_is_kept();
}

static void use_up_the_swap(bool on)
{
    static uint8_t *hog;
    if (on) {
        hog = alloc_pages(2 * MIB / PAGE);
        fill_pages(hog, 0, 2 * MIB / PAGE, 9);
    } else {
        CHECK_LE(file_size(swap_descriptor()), 2 * MIB);
        userswap_free(hog);
    }
}

static void max_swap(void)
{
    CHECK_EQ(setenv("USERSWAP_MAX_SWAP", "2M", 1), 0);
    outlast(use_up_the_swap, "USERSWAP_MAX_SWAP");
}

static void exceed_quota(bool on)
{
    fail_writes(on ? EDQUOT : 0);
}

static void quota(void)
{
    outlast(exceed_quota, "uota exceeded");
}

static void break_the_disk(bool on)
{
    fail_writes(on ? EIO : 0);
}

static void failing_disk(void)
{
    outlast(break_the_disk, strerror(EIO));
}

/* ---- What was swapped out is not what comes back: each of these must die of SIGBUS ---- */

static void read_after(void (*damage)(int swap), size_t lorm_pages, size_t pages)
{
    userswap_set_size(lorm_pages * PAGE);
    uint8_t *region = alloc_pages(pages);
    fill_pages(region, 0, pages, 1);
    userswap_set_size(PAGE);
    read_pages(region, 0, 1); /* now nothing is left to write */
    userswap_set_size(lorm_pages * PAGE);
    damage(swap_reopen());
    check_pages(region, 0, pages, 1);
}

static void flip_a_bit(int swap)
{
    uint8_t byte;
    const off_t offset = (off_t)(file_size(swap) / 2 + 1234);
    CHECK_EQ(pread(swap, &byte, 1, offset), 1);
    byte ^= 0x10;
    CHECK_EQ(pwrite(swap, &byte, 1, offset), 1);
}

static void altered(void)
{
    read_after(flip_a_bit, LORM_PAGES, PAGES);
}

static void altered_in_a_huge_frame(void)
{
    read_after(flip_a_bit, 18 * MIB / PAGE, 24 * MIB / PAGE);
}

static void copy_a_page(int swap)
{
    uint8_t page[LARGEST_PAGE];
    CHECK_EQ(pread(swap, page, PAGE, 7 * PAGE), PAGE);
    CHECK_EQ(pwrite(swap, page, PAGE, 100 * PAGE), PAGE);
}

static void misplaced(void)
{
    read_after(copy_a_page, LORM_PAGES, PAGES);
}

static void cut_short(int swap)
{
    CHECK_EQ(ftruncate(swap, 100 * PAGE), 0);
}

static void truncated(void)
{
    read_after(cut_short, LORM_PAGES, PAGES);
}

static void fail_reads(int swap)
{
    (void)swap;
    read_error = EIO;
    inject_hook = fail_transfers;
}

static void unreadable(void)
{
    read_after(fail_reads, LORM_PAGES, PAGES);
}

/* ---- Short and interrupted transfers ---- */

static unsigned obstructed;

static long move_little(struct call *call)
{
    if (call->number == SYS_io_getevents && ++obstructed % 2)
        return -EINTR;
    if (!inject_is_transfer(call, true) && !inject_is_transfer(call, false))
        return inject_pass(call);
    if (++obstructed % 3 == 0 || call->number == SYS_io_submit)
        return inject_fail_transfer(call, EINTR);
    if (call->number == SYS_preadv || call->number == SYS_pwritev)
        call->args[2] = 1;
    else if (call->args[2] > 2048)
        call->args[2] = 2048;
    return inject_pass(call);
}

static void short_transfers(void)
{
    const size_t pages = 2 * LORM_PAGES;
    int fd = make_file("data", pages * PAGE, 1);
    inject_hook = move_little;
    userswap_set_size(LORM_PAGES * PAGE);
    uint8_t *region = alloc_pages(pages);
    uint8_t *mapped = userswap_map(fd, pages * PAGE);
    CHECK(mapped);
    fill_pages(region, 0, pages, 1000);
    check_pages(mapped, 0, pages, 1);
    fill_pages(mapped, 0, pages, 2000);
    CHECK_EQ(resident_pages(region, pages * PAGE), 0);
    check_pages(region, 0, pages, 1000);
    userswap_free(mapped);
    check_file_pages(fd, 0, pages, 2000);
    CHECK_GE(obstructed, pages);
}

/* ---- A mapped file cannot be written ---- */

static uint8_t *map_and_change(int fd)
{
    uint8_t *region = userswap_map(fd, 40 * PAGE);
    CHECK(region);
    fill_pages(region, 0, 40, 1000);
    return region;
}

static long fail_flush(struct call *call)
{
    return call->number == SYS_fdatasync || call->number == SYS_fsync ? -EIO : inject_pass(call);
}

static void sync_reports(void)
{
    int fd = make_file("data", 40 * PAGE, 1);
    uint8_t *region = map_and_change(fd);
    limit_file_size(true);
    CHECK_ERRNO(userswap_sync(region) == -1, EFBIG);
    userswap_set_size(PAGE);
    check_pages(region, 0, 40, 1000);
    limit_file_size(false);
    inject_hook = fail_flush;
    CHECK_ERRNO(userswap_sync(region) == -1, EIO);
    inject_hook = NULL;
    CHECK_EQ(userswap_sync(region), 0);
    check_file_pages(fd, 0, 40, 1000);
}

static void free_reports(void)
{
    uint8_t *region = map_and_change(make_file("data", 40 * PAGE, 1));
    fail_writes(EIO);
    capture_stderr();
    userswap_free(region);
    CHECK(strstr(captured_stderr(), strerror(EIO)));
    CHECK_EQ(current_stats().managed_bytes, 0);
}

/* ---- The order of the calls ---- */

static uint8_t *watched;
static size_t released_pages;

static long watch_residency(struct call *call)
{
    const long result = inject_pass(call);
    CHECK_LE(resident_pages(watched, 32 * PAGE), 4);
    if (call->number == SYS_madvise && call->args[2] == MADV_DONTNEED)
        released_pages += (size_t)call->args[1] / PAGE;
    return result;
}

static void room_comes_first(void)
{
    userswap_set_size(4 * PAGE);
    watched = alloc_pages(32);
    inject_hook = watch_residency;
    fill_pages(watched, 0, 32, 1);
    check_pages(watched, 0, 32, 1);
    inject_hook = NULL;
    CHECK_EQ(released_pages, 2 * 32 - 4);
}

RUN_CASES(CASE(full_disk), CASE(file_size_limit), CASE(max_swap), CASE(quota), CASE(failing_disk),
          CASE(altered), CASE(altered_in_a_huge_frame), CASE(misplaced), CASE(truncated),
          CASE(unreadable), CASE(short_transfers), CASE(sync_reports), CASE(free_reports),
          CASE(room_comes_first), CASE(limit_lowered_later), CASE(own_signal_is_kept),
          CASE(own_signal_is_kept_at_the_limit))
