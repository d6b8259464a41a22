/* When the filter comes, whom it reaches, and what it leaves alone. A case that needs a new program
 * runs this one again, with a stage in the environment. */
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "preload/guard/helpers.h"

static char **arguments;

__attribute__((constructor)) static void keep_arguments(int count, char **vector)
{
    (void)count;
    arguments = vector;
}

static uint64_t filters(void)
{
    return proc_number("/proc/self/status", "Seccomp_filters:");
}

static void run_again(const char *name, uint64_t value)
{
    char text[32];
    CHECK_GE(snprintf(text, sizeof text, "%lu", value), 1);
    CHECK_EQ(setenv(name, text, 1), 0);
    execv("/proc/self/exe", arguments);
    FAIL("exec: %m");
}

/* The library is the argument before the case's name. */
static void run_again_with_neighbour(void)
{
    char list[8192];
    if (env_number("STAGE", 0))
        return;
    CHECK_GE(snprintf(list, sizeof list, "%s %s", getenv("LD_PRELOAD"), arguments[1]), 1);
    CHECK_EQ(setenv("LD_PRELOAD", list, 1), 0);
    run_again("STAGE", 1);
}

static void check_traps(void)
{
    CHECK_EQ(RAW(SYS_uname, evicted(PAGE, 1)), 0);
}

static void installed_late_and_once(void)
{
    const uint64_t before = filters();
    check_traps();
    const uint64_t stage = env_number("STAGE", 0);
    CHECK_EQ(filters(), before + (stage == 0));
    if (stage == 1) /* an inherited filter needs its handler whatever the setting */
        CHECK_EQ(setenv("USERSWAP_GUARD", "libc", 1), 0);
    if (stage < 2)
        run_again("STAGE", stage + 1);
}

static void *trap_when_told(void *argument)
{
    char byte = 0;
    CHECK_EQ(read(*(int *)argument, &byte, 1), 1);
    check_traps();
    return NULL;
}

static void reaches_older_threads(void)
{
    int ends[2];
    struct sleeper thread;
    CHECK_EQ(pipe(ends), 0);
    start_sleeper(&thread, trap_when_told, ends);
    check_traps();
    CHECK_EQ(write(ends[1], "", 1), 1);
    join_sleeper(&thread);
}

/* Without the library, numbers that merely look like managed addresses must not trap. */
static void spares_strangers(void)
{
    const uint64_t address = env_number("ADDRESS", 0);
    if (!address) {
        const char *const block = evicted(PAGE, 1);
        CHECK_EQ(unsetenv("LD_PRELOAD"), 0);
        run_again("ADDRESS", (uintptr_t)block);
    }
    const int fd = new_file(0);
    int word = 0;
    CHECK_EQ(RAW(SYS_pread64, fd, &word, 1, address, address, address), 0);
    CHECK_EQ(RAW(SYS_fcntl, fd, F_GETFD, address), 0);
    CHECK_EQ(RAW(SYS_ioctl, fd, FIOCLEX, address), 0);
    CHECK_EQ(RAW(SYS_futex, &word, FUTEX_WAKE, 1, address, address), 0);
    CHECK_GE(RAW(SYS_prctl, PR_GET_DUMPABLE, address), 0);
    CHECK_EQ(RAW(SYS_getpid, address, address, address), getpid());
}

static void answer(int signal, siginfo_t *info, void *context)
{
    CHECK(signal == SIGSYS && info->si_syscall == SYS_getppid && info->si_errno == 7);
    set_call_result(context, 4242);
}

static void shares_sigsys(void)
{
    check_traps();
    const struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_getppid, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_TRAP | 7),
        BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog program = {4, straddling(code, sizeof code)};
    const struct sigaction action = {.sa_sigaction = answer, .sa_flags = SA_SIGINFO};
    CHECK_EQ(sigaction(SIGSYS, &action, NULL), 0);
    CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    chill();
    CHECK_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
    CHECK_EQ(getppid(), 4242);
    check_traps();
}

static void refused(void)
{
    refuse_call(SYS_seccomp, EPERM);
    char *const block = evicted(PAGE, 1);
    CHECK_ERRNO(RAW(SYS_uname, block) == -1, EFAULT);
    CHECK_EQ(write(new_file(0), block, PAGE), PAGE);
}

static void yields_to_a_ring(void)
{
    long parameters[16] = {0};
    if (RAW(SYS_io_uring_setup, 4, parameters) < 0)
        skip("no io_uring");
    char *const block = fresh(4 * LORM);
    fill(block, 4 * LORM, 1);
    CHECK_EQ(resident_pages(block, 4 * LORM), 4 * LORM / PAGE);
}

static void comes_early_for_liburing(void)
{
    run_again_with_neighbour();
    long parameters[16] = {0};
    CHECK_ERRNO(RAW(SYS_io_uring_setup, 4, parameters) == -1, ENOSYS);
    check_traps();
}

static void neighbour(void)
{
    run_again_with_neighbour();
    const int *const count = dlsym(RTLD_DEFAULT, "calls_counted");
    CHECK(count != NULL);
    const int fd = new_file(0);
    struct iovec part = {straddling_text("./././."), 7};
    const int before = *count;
    chill();
    CHECK_EQ(access(part.iov_base, F_OK), 0);
    chill();
    CHECK_EQ(writev(fd, &part, 1), 7);
    CHECK_EQ(*count, before + 2);
    part = (struct iovec){evicted(4 * LORM, 1), 4 * LORM};
    start_watching_memory();
    CHECK_EQ(writev(fd, &part, 1), 4 * LORM);
    check_within_limit();
}

/* A filter of our own plays a later kernel, whose new call answers EDOM. */
static void refuses_unknown_calls(void)
{
    const long future = 500;
    refuse_call(future, EDOM);
    CHECK_ERRNO(syscall(future) == -1, EDOM);
    char *const page = evicted(PAGE, 1);
    CHECK_ERRNO(syscall(future, page) == -1, ENOSYS);
    CHECK_ERRNO(DEEP(future, &page) == -1, ENOSYS);
}

RUN_CASES(CASE(installed_late_and_once), CASE(reaches_older_threads), CASE(spares_strangers),
          CASE(shares_sigsys), CASE(refused), CASE(yields_to_a_ring),
          CASE(comes_early_for_liburing), CASE(neighbour), CASE(refuses_unknown_calls))
