/* Fast mode on kernels and file systems that lack something. The data and the limit both hold. */
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/observe.h"

#define LORM (18 * MIB) /* large enough for huge frames */
#define PAGES (36 * MIB / PAGE)

static size_t cached_swap_bytes(void)
{
    int fd = swap_reopen();
    size_t size = file_size(fd);
    void *view = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
    CHECK(view != MAP_FAILED);
    return resident_pages(view, size) * PAGE;
}

static void stream_and_scatter(size_t pages)
{
    size_t before = current_rss();
    userswap_set_size(LORM);
    uint8_t *region = alloc_pages(pages);
    fill_pages(region, 0, pages, 1);
    check_pages(region, 0, pages, 1);
    for (size_t step = 0; step < 300; step++)
        fill_pages(region, step * 1237 % pages, 1, 1000000);
    for (size_t step = 0; step < 300; step++)
        check_pages(region, step * 1237 % pages, 1, 1000000);
    CHECK_LE(resident_pages(region, pages * PAGE) * PAGE, LORM);
    CHECK_LE(peak_rss(), before + LORM + 2 * MIB);
}

static void nothing_missing(void)
{
    stream_and_scatter(PAGES);
    CHECK_EQ(directory_entries(), 0);
}

static void no_huge_pages(void)
{
    CHECK_EQ(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
    stream_and_scatter(PAGES);
}

/* The /proc/self files of a process that is not dumpable belong to root. */
static void no_proc_mem(void)
{
    CHECK_EQ(prctl(PR_SET_DUMPABLE, 0, 0, 0, 0), 0);
    if (open("/proc/self/mem", O_RDWR) >= 0)
        skip("this user can always open /proc/self/mem");
    stream_and_scatter(PAGES);
}

static void no_aio(void)
{
    refuse_call(SYS_io_setup, ENOSYS);
    stream_and_scatter(PAGES);
}

static void no_tmpfile(void)
{
    refuse_call_with(SYS_openat, 2, O_TMPFILE & ~O_DIRECTORY, EOPNOTSUPP);
    refuse_call_with(OLD_CALL(open), 1, O_TMPFILE & ~O_DIRECTORY, EOPNOTSUPP);
    nothing_missing();
}

static void no_fallocate(void)
{
    refuse_call(SYS_fallocate, EOPNOTSUPP);
    stream_and_scatter(PAGES);
}

static void no_direct_io(void)
{
    refuse_call_with(SYS_openat, 2, O_DIRECT, EINVAL);
    refuse_call_with(OLD_CALL(open), 1, O_DIRECT, EINVAL);
    refuse_call_with(SYS_fcntl, 2, O_DIRECT, EINVAL);
    stream_and_scatter(128 * MIB / PAGE);
    CHECK_EQ(fcntl(swap_descriptor(), F_GETFL, 0) & O_DIRECT, 0);
    CHECK_LE(cached_swap_bytes(), 48 * MIB);
}

static struct {
    void (*handler)(int, siginfo_t *, void *);
    uint64_t flags, restorer, mask;
} librarys;

static void forget_access(int signal, siginfo_t *info, void *context)
{
    erase_kind_of_access(context);
    librarys.handler(signal, info, context);
}

/* gVisor does not say whether a fault was a read or a write. */
static void no_kind_of_access(void)
{
    uint8_t *region = alloc_pages(64);
    for (int signal = SIGBUS; signal <= SIGSEGV; signal += SIGSEGV - SIGBUS) {
        CHECK_EQ(syscall(SYS_rt_sigaction, signal, NULL, &librarys, 8), 0);
        __typeof__(librarys) ours = librarys;
        ours.handler = forget_access;
        CHECK_EQ(syscall(SYS_rt_sigaction, signal, &ours, NULL, 8), 0);
    }
    userswap_set_size(8 * PAGE);
    for (uint64_t seed = 1; seed <= 2; seed++) {
        fill_pages(region, 0, 64, seed);
        check_pages(region, 0, 64, seed);
    }
    stream_and_scatter(PAGES);
}

RUN_CASES(CASE(nothing_missing), CASE(no_huge_pages), CASE(no_proc_mem), CASE(no_aio),
          CASE(no_tmpfile), CASE(no_fallocate), CASE(no_direct_io), CASE(no_kind_of_access))
