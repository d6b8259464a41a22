/* Runs a scenario again and again, failing its first system call, then its second, and so on. A run
 * must end with the right data, or with an error that the library explains; never with wrong data,
 * a silent death or a hang. INJECT_STEP=n tries only every n-th call, from INJECT_FIRST on. */
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/observe.h"
#include "inject/inject.h"

#define EXIT_REFUSED 2 /* a call of the API returned an error */
#define EXIT_LOST 3    /* userswap_free did not write a mapped file back */
#define HANG_MS 20000
#define FILE_PAGES 4

/* Shared with the scenario and with its own child. */
static struct plan {
    uint64_t victim;
    bool persistent; /* every later call of that kind fails as well */
    uint64_t calls;
    long failed_number;
} * plan;

/* The error that a call can really return, or 0 if it never fails when used properly. */
static int error_for(long number)
{
    static const long infallible[] = {
        SYS_getpid,      SYS_gettid,         SYS_geteuid,      SYS_getuid,
        SYS_futex,       SYS_clock_gettime,  SYS_nanosleep,    SYS_clock_nanosleep,
        SYS_sched_yield, SYS_rt_sigprocmask, SYS_rt_sigaction, SYS_rt_sigtimedwait,
        SYS_tgkill,      SYS_exit_group,     SYS_close,        SYS_write, /* to stderr */
    };
    for (size_t i = 0; i < sizeof infallible / sizeof *infallible; i++)
        if (number == infallible[i])
            return 0;
    switch (number) {
    case SYS_pread64:
    case SYS_pwrite64:
    case SYS_preadv:
    case SYS_pwritev:
    case SYS_fdatasync:
        return EIO;
    case SYS_fallocate:
    case SYS_ftruncate:
        return ENOSPC;
    case SYS_openat:
    case SYS_fcntl:
    case SYS_pipe2:
        return EMFILE;
    case SYS_io_setup:
    case SYS_io_submit:
        return EAGAIN;
    case SYS_io_getevents:
        return plan->persistent ? 0 : EINTR;
    default:
        return ENOMEM;
    }
}

static long fail_the_victim(struct call *call)
{
    const int error = error_for(call->number);
    if (error && ++plan->calls == plan->victim)
        plan->failed_number = call->number;
    else if (!plan->persistent || call->number != plan->failed_number)
        return inject_pass(call);
    return -error;
}

static uint8_t *granted(void *region)
{
    if (!region) {
        CHECK(errno != 0);
        exit(EXIT_REFUSED);
    }
    return region;
}

static uint8_t *region;
static size_t lorm_pages, pages;

static void change_in_child(void)
{
    fill_pages(region, 0, lorm_pages / 2, 3000000);
    check_pages(region, lorm_pages / 2, pages - lorm_pages / 2, 1000000);
    check_pages(region, 0, lorm_pages / 2, 3000000);
}

static void use_a_mapped_file(void)
{
    int fd = make_file("data", FILE_PAGES * PAGE, 1);
    uint8_t *mapped = granted(userswap_map(fd, FILE_PAGES * PAGE));
    check_pages(mapped, 0, FILE_PAGES, 1);
    fill_pages(mapped, 0, FILE_PAGES, 100);
    if (userswap_sync(mapped) == 0)
        check_file_pages(fd, 0, FILE_PAGES, 100);
    check_pages(mapped, 0, FILE_PAGES, 100);
    mapped[0] = 0x5a;
    userswap_free(mapped);
    uint8_t byte;
    CHECK_EQ(pread(fd, &byte, 1, 0), 1);
    if (byte != 0x5a)
        exit(EXIT_LOST);
}

static void scenario(void)
{
    userswap_set_size(lorm_pages * PAGE);
    region = granted(userswap_alloc(pages * PAGE));
    fill_pages(region, 0, pages, 1);
    for (size_t page = 0; page < pages; page++) {
        check_pages(region, page, 1, 1);
        fill_pages(region, page, 1, 1000000);
    }
    int status = in_child(change_in_child);
    if (status != 0)
        exit(status);
    CHECK_EQ(userswap_pin(region, 2 * PAGE), 0);
    use_a_mapped_file();
    CHECK_EQ(userswap_unpin(region, 2 * PAGE), 0);
    userswap_set_size(lorm_pages / 2 * PAGE);
    check_pages(region, 0, pages, 1000000);
    userswap_free(region);
}

/* Returns its status as wait_for does, and what it wrote to stderr. */
static int run_scenario(char *errors, size_t size)
{
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        CHECK(dup2(ends[1], STDERR_FILENO) >= 0);
        inject_hook = fail_the_victim;
        scenario();
        exit(0);
    }
    CHECK_EQ(close(ends[1]), 0);
    size_t length = 0;
    for (ssize_t got = 1; got > 0; length += (size_t)got) {
        if (poll(&(struct pollfd){.fd = ends[0], .events = POLLIN}, 1, HANG_MS) != 1)
            FAIL("hangs after call %lu (number %ld) failed", plan->victim, plan->failed_number);
        got = read(ends[0], errors + length, size - 1 - length);
        CHECK(got >= 0);
    }
    errors[length] = '\0';
    CHECK_EQ(close(ends[0]), 0);
    return wait_for(child);
}

static bool is_acceptable(int status, const char *errors)
{
    if (status == 0 || status == EXIT_REFUSED)
        return true;
    return (status == EXIT_LOST || status == 128 + SIGBUS || status == 128 + SIGABRT) &&
           strstr(errors, "userswap: ");
}

static void sweep(bool persistent)
{
    const uint64_t step = env_number("INJECT_STEP", 1);
    unsigned runs = 0, survived = 0, refused = 0;
    plan = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(plan != MAP_FAILED && step > 0);
    for (uint64_t victim = env_number("INJECT_FIRST", 1);; victim += step, runs++) {
        char errors[4096];
        *plan = (struct plan){victim, persistent, 0, -1};
        int status = run_scenario(errors, sizeof errors);
        if (plan->failed_number < 0 && status == 0)
            break;
        if (plan->failed_number < 0 || !is_acceptable(status, errors))
            FAIL("status %d after call %lu (number %ld) failed: %s", status, victim,
                 plan->failed_number, errors);
        survived += status == 0;
        refused += status == EXIT_REFUSED;
    }
    CHECK_GE(runs * step, 50);
    printf("%u runs: %u finished, %u got an error from the API, %u ended with a message\n", runs,
           survived, refused, runs - survived - refused);
}

/* Just large enough for the mode to use all its paths but huge frames. */
static void choose_small_sizes(void)
{
    const char *mode = getenv("USERSWAP_MODE");
    lorm_pages = mode && strcmp(mode, "fast") == 0 ? 32 : 4;
    pages = lorm_pages * 3 / 2;
}

static void fails_once(void)
{
    choose_small_sizes();
    sweep(false);
}

static void keeps_failing(void)
{
    choose_small_sizes();
    sweep(true);
}

static void huge_frames(void)
{
    if (!getenv("USERSWAP_MODE") || strcmp(getenv("USERSWAP_MODE"), "fast") != 0)
        skip("only fast mode has huge frames");
    lorm_pages = 16 * MIB / PAGE;
    pages = 20 * MIB / PAGE;
    sweep(false);
}

/* Halving this LORM ends compression, unless the disk has failed. */
static void compressed(void)
{
    if (!getenv("USERSWAP_MODE") || strcmp(getenv("USERSWAP_MODE"), "fast") != 0)
        skip("only fast mode compresses");
    CHECK_EQ(setenv("USERSWAP_COMPRESS", "on", 0), 0);
    fill_mask = COMPRESSIBLE;
    lorm_pages = 3 * MIB / PAGE;
    pages = 6 * MIB / PAGE;
    sweep(false);
    sweep(true);
}

RUN_CASES(CASE(fails_once), CASE(keeps_failing), CASE(huge_frames), CASE(compressed))
