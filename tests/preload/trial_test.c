/* A child whose copy does not fit the quota sleeps on, for as long as it may be about to exec. */
#include <fcntl.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>

#include "preload/held.h"

static void be_unfiltered(void)
{
    CHECK(!is_filtered());
}

static void prepare_and_exec(void)
{
    fill(held, 64 * KIB, 2);
    const int null = open("/dev/null", O_RDWR);
    CHECK(ioctl(null, FIOCLEX) == 0 && dup2(null, 0) == 0 && write(null, held, 1) == 1);
    execl("/proc/self/exe", "trial_test", "be_unfiltered", NULL);
    FAIL("no exec");
}

static void exec_is_left_alone(void)
{
    hold();
    for (int i = 0; i < 5; i++)
        CHECK_EQ(in_child(prepare_and_exec), 0);
}

static void check_paged(uint64_t seed)
{
    CHECK(is_filtered());
    outgrow();
    CHECK_EQ(resident_pages(held + HELD / 2, MIB), 0);
    CHECK_FILLED(held, HELD, seed);
}

static void check_paged_as_it_was(void)
{
    check_paged(1);
}

static void one_at_a_time(void)
{
    hold();
    const pid_t first = start_idle_child();
    CHECK_EQ(in_child(check_paged_as_it_was), 0);
    CHECK(kill(first, SIGKILL) == 0 && wait_for(first) != 0);
    CHECK_EQ(in_child(prepare_and_exec), 0);
}

static void rewrite(void)
{
    be_unfiltered();
    fill(held, HELD, 2);
    CHECK_ERRNO(write(-1, NULL, 0) == -1, EBADF);
    check_paged(2);
}

/* It makes no call between the two that would be reviewed. */
static void grow(char *block)
{
    fill(block, BEYOND_CAP, 3);
    CHECK_EQ(resident_pages(held + HELD / 2, MIB), 0);
    CHECK_FILLED(held, HELD, 1);
}

static void grow_by_malloc(void)
{
    grow(malloc(BEYOND_CAP));
}

static void grow_by_mmap(void)
{
    grow(mmap(NULL, BEYOND_CAP, READ_WRITE, ANONYMOUS, -1, 0));
}

static void *check_on_thread(void *unused)
{
    check_paged(1);
    return unused;
}

static void start_thread(void)
{
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, check_on_thread, NULL) == 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static int ends[2];

static void lend_to_pipe(void)
{
    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(vmsplice(ends[1], &(struct iovec){held, PAGE}, 1, 0), PAGE);
    check_paged(1);
    static char copy[64 * KIB];
    CHECK_EQ(read(ends[0], copy, PAGE), PAGE);
    CHECK_FILLED(copy, PAGE, 1);
}

static int return_at_once(void *unused)
{
    return unused != NULL;
}

/* A page of zeros is absent once it has been taken over. */
static void clone_with_id_in_copy(void)
{
    static char stack[64 * KIB];
    pid_t *const id = memset(held, 0, PAGE);
    const pid_t child =
        clone(return_at_once, stack + sizeof stack, SIGCHLD | CLONE_PARENT_SETTID, NULL, id);
    CHECK(child > 0 && *id == child && wait_for(child) == 0 && is_filtered());
}

static void close_all_after_rewriting(void)
{
    fill(held, HELD, 2);
    CHECK(syscall(SYS_close_range, 3, ~0U, 0) == 0 || errno == ENOSYS);
    check_paged(2);
}

static void lock_all(void)
{
    CHECK_ERRNO(mlockall(0) == -1, EINVAL);
    check_paged(1);
}

static void enter_sandbox(void)
{
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, NULL) == -1);
    check_paged(1);
}

static void change_user(void)
{
    CHECK_EQ(setuid(getuid()), 0);
    check_paged(1);
}

static void change_root(void)
{
    CHECK(chroot("missing") == -1);
    check_paged(1);
}

static void ends_with_use(void)
{
    hold();
    void (*const ways[])(void) = {rewrite, grow_by_malloc, grow_by_mmap, close_all_after_rewriting};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++)
        CHECK_EQ(in_child(ways[i]), 0);
    be_unfiltered();
}

static void ends_before_a_change(void)
{
    hold();
    void (*const ways[])(void) = {start_thread, lend_to_pipe,  clone_with_id_in_copy,
                                  lock_all,     enter_sandbox, change_user,
                                  change_root};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++)
        CHECK_EQ(in_child(ways[i]), 0);
}

static void rewrite_and_send(int signal)
{
    fill(held, HELD, 2);
    CHECK_EQ(write(ends[1], held, 1), 1);
    CHECK(!is_filtered() && signal == SIGALRM);
}

/* The call is restarted with a vector that the filter cannot see into. */
static void read_through_signal(void)
{
    CHECK(pipe(ends) == 0 && signal(SIGALRM, rewrite_and_send) != SIG_ERR);
    CHECK_EQ(setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 20000}, NULL), 0);
    CHECK_EQ(readv(ends[0], &(struct iovec){held, 1}, 1), 1);
    CHECK_EQ(close(ends[0]), 0);
    CHECK_ERRNO(write(-1, NULL, 0) == -1, EBADF);
    check_paged(2);
}

static void outlasts_a_handler(void)
{
    hold();
    CHECK_EQ(in_child(read_through_signal), 0);
}

static void send_nothing(int signal)
{
    CHECK(send(-1, NULL, 0, 0) == -1 && signal == SIGUSR1);
}

/* That child cannot page its copy, and so no other may be left with one. */
static void unpaged_copy_bars_others(void)
{
    hold();
    CHECK(signal(SIGUSR1, send_nothing) != SIG_ERR && pipe(ends) == 0);
    const pid_t first = fork();
    CHECK(first != 0 || raise(SIGUSR1) == 0);
    CHECK_EQ(close(ends[1]), 0);
    if (first == 0)
        _exit(pause());
    CHECK_EQ(read(ends[0], held, 1), 0);
    CHECK_EQ(in_child(check_paged_as_it_was), 0);
    CHECK(kill(first, SIGKILL) == 0 && wait_for(first) != 0);
}

static sigjmp_buf escape;

static void leave_by_jump(int signal)
{
    siglongjmp(escape, signal);
}

static void none_after_a_jump(void)
{
    hold();
    CHECK(signal(SIGUSR1, leave_by_jump) != SIG_ERR);
    if (sigsetjmp(escape, 1) == 0)
        CHECK_EQ(raise(SIGUSR1), 0);
    CHECK_EQ(in_child(check_paged_as_it_was), 0);
}

RUN_CASES(CASE(exec_is_left_alone), CASE(one_at_a_time), CASE(ends_with_use),
          CASE(ends_before_a_change), CASE(outlasts_a_handler), CASE(unpaged_copy_bars_others),
          CASE(none_after_a_jump), CASE(be_unfiltered))
