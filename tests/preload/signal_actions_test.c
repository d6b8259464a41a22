/* The program's handlers and crashes. */
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <setjmp.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "preload/evicted.h"
#include "preload/signal_checks.h"

static volatile sig_atomic_t calls;
static siginfo_t last_info;
static volatile uintptr_t last_frame;
static sigjmp_buf *escape;

static void note(int signal)
{
    (void)signal;
    touch_probe();
    calls++;
}

static void record(int signal, siginfo_t *info, void *context)
{
    (void)context;
    note(signal);
    last_info = *info;
    last_frame = (uintptr_t)__builtin_frame_address(0);
    if (escape)
        siglongjmp(*escape, 1);
}

static void raise_once(int signal)
{
    evict_probe();
    calls = 0;
    CHECK_EQ(raise(signal), 0);
    CHECK_EQ(calls, 1);
}

static void check_functions(int number)
{
    CHECK(signal(number, note) == SIG_DFL);
    raise_once(number);
    CHECK(sysv_signal(number, note) == note);
    raise_once(number);
    CHECK(sigset(number, note) == SIG_DFL); /* the System V handler was good for one signal */
    CHECK(sigset(number, SIG_HOLD) == note && is_blocked(number));
    CHECK(sigset(number, note) == SIG_HOLD && !is_blocked(number));
    raise_once(number);
    CHECK_EQ(sigignore(number), 0);
    CHECK_EQ(raise(number), 0);
    evict_probe();
    touch_probe();
    CHECK(ssignal(number, SIG_DFL) == SIG_IGN);
}

static void every_function(void)
{
    for_each_trap(check_functions);
    check_functions(SIGUSR1);
    CHECK_ERRNO(signal(SIGKILL, note) == SIG_ERR, EINVAL);
    CHECK_ERRNO(signal(SIGRTMIN - 1, note) == SIG_ERR, EINVAL);
    CHECK_ERRNO(sigaction(SIGRTMAX + 1, NULL, NULL) == -1, EINVAL);
}

static void check_query(int signal)
{
    struct sigaction set = {.sa_handler = note, .sa_flags = SA_RESTART | SA_NODEFER};
    set.sa_mask = only(SIGBUS);
    struct sigaction *const seen = EVICTED(set);
    CHECK_EQ(sigaction(signal, EVICTED(set), seen), 0);
    CHECK(seen->sa_handler == SIG_DFL);
    CHECK_EQ(siginterrupt(signal, 1), 0);
    CHECK_EQ(sigaction(signal, NULL, seen), 0);
    CHECK(seen->sa_handler == note);
    CHECK_EQ(seen->sa_flags & (SA_RESTART | SA_NODEFER | SA_SIGINFO | SA_ONSTACK), SA_NODEFER);
    CHECK(sigismember(&seen->sa_mask, SIGBUS) && !sigismember(&seen->sa_mask, SIGSEGV));

    uintptr_t raw[4] = {0};
    CHECK_EQ(syscall(SYS_rt_sigaction, signal, NULL, raw, 8), 0);
    CHECK_EQ(raw[0], note);
    CHECK_ERRNO(syscall(SYS_rt_sigaction, signal, forbidden_page(), NULL, 8) == -1, EFAULT);
}

static void query(void)
{
    for_each_trap(check_query);
    check_query(SIGUSR1);
}

static void fault_and_escape(volatile char *address)
{
    escape = managed(sizeof *escape);
    if (sigsetjmp(*escape, 1) == 0) {
        push_out(escape, sizeof *escape);
        evict_probe();
        *address = 1;
        FAIL("no fault");
    }
    escape = NULL;
    CHECK_EQ(last_info.si_addr, address);
}

static void own_faults(void)
{
    handle(SIGSEGV, record, 0, true); /* before the pager starts */
    fault_and_escape(forbidden_page() + 5);
    CHECK(last_info.si_signo == SIGSEGV && last_info.si_code == SEGV_ACCERR);
    fault_and_escape((char *)PAGE);
    CHECK(last_info.si_code == SEGV_MAPERR && !is_blocked(SIGSEGV));

    char *const read_only = evicted_string("text");
    CHECK_EQ(mprotect(read_only, PAGE, PROT_READ), 0);
    fault_and_escape(read_only + 1);
    CHECK(last_info.si_signo == SIGSEGV && last_info.si_code == SEGV_ACCERR);

    handle(SIGBUS, record, 0, false); /* and after */
    char *const past_end = mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, memfd_create("empty", 0), 0);
    CHECK(past_end != MAP_FAILED);
    fault_and_escape(past_end);
    CHECK(last_info.si_signo == SIGBUS && last_info.si_code == BUS_ADRERR);
}

static void answer_call(int signal, siginfo_t *info, void *context)
{
    record(signal, info, context);
    set_call_result(context, 1234);
}

static void own_filter(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getsid, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRAP | 9),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    const struct sock_fprog filter = {sizeof code / sizeof *code, code};
    evict_probe();
    handle(SIGSYS, answer_call, 0, true);
    CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    CHECK_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
    CHECK_EQ(getsid(0), 1234);
    CHECK(last_info.si_syscall == SYS_getsid && last_info.si_errno == 9);
}

static void inspect_masks(int signal, siginfo_t *info, void *context)
{
    sigset_t *const interrupted = &((ucontext_t *)context)->uc_sigmask;
    record(signal, info, context);
    CHECK(is_blocked(SIGSEGV) && is_blocked(SIGBUS) && is_blocked(SIGSYS) && is_blocked(SIGTERM));
    CHECK(!sigismember(interrupted, signal) && !sigismember(interrupted, SIGTERM));
    CHECK_EQ(sigaddset(interrupted, SIGBUS), 0);
}

static void check_handler_mask(int signal)
{
    handle(signal, inspect_masks, 0, true);
    raise_once(signal);
    CHECK(is_blocked(SIGBUS) && !is_blocked(SIGSEGV) && !is_blocked(SIGTERM));
    evict_probe();
    touch_probe();
    block_everything(false);
}

static void handler_mask(void)
{
    for_each_trap(check_handler_mask);
    check_handler_mask(SIGUSR1);
}

static stack_t alternate;

static bool ran_on_alternate(void)
{
    return last_frame - (uintptr_t)alternate.ss_sp < alternate.ss_size;
}

static void check_stack_choice(int signal)
{
    handle(signal, record, SA_ONSTACK, true);
    raise_once(signal);
    CHECK(ran_on_alternate());
    handle(signal, record, 0, true);
    raise_once(signal);
    CHECK(!ran_on_alternate());
}

/* Room for the handler's frame and a page fault's, and little else. */
static void small_alternate_stack(void)
{
    const size_t frame = getauxval(AT_MINSIGSTKSZ) ? getauxval(AT_MINSIGSTKSZ) : 4 * KIB;
    const size_t size = frame < 8 * KIB ? 2 * frame + 2 * KIB : frame + 4 * KIB;
    char *const block = managed(size + PAGE);
    fill(block, size + PAGE, 3);
    push_out(block, size + PAGE);
    alternate = (stack_t){.ss_sp = block + PAGE, .ss_size = size};
    CHECK_EQ(sigaltstack(EVICTED(alternate), NULL), 0);
    evict_probe();
    touch_probe(); /* lets the loader bind what the handler calls, which takes much stack */
    for_each_trap(check_stack_choice);
    check_stack_choice(SIGUSR1);
    CHECK_FILLED(block, PAGE, 3);
}

static char *absent_path;

static void make_trapped_call(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)info, (void)context;
    calls = bare_syscall(SYS_faccessat, AT_FDCWD, (long)absent_path, F_OK, 0, 0, 0) == 0;
}

static void call_on_small_stack(void)
{
    static char block[16 * LARGEST_PAGE];
    const size_t frame = getauxval(AT_MINSIGSTKSZ) ? getauxval(AT_MINSIGSTKSZ) : 4 * KIB;
    fill(block, PAGE, 3);
    alternate =
        (stack_t){.ss_sp = block + PAGE, .ss_size = frame < 4 * KIB ? 8 * KIB : frame + 8 * KIB};
    CHECK(alternate.ss_size <= sizeof block - PAGE && sigaltstack(&alternate, NULL) == 0);
    absent_path = evicted_string("/");
    handle(SIGUSR1, make_trapped_call, SA_ONSTACK, true);
    calls = 0;
    CHECK(raise(SIGUSR1) == 0 && calls == 1);
    CHECK_FILLED(block, PAGE, 3);
}

static size_t descend(size_t depth)
{
    volatile char room[KIB] = {0};
    return depth ? descend(depth - 1) + (size_t)room[depth % KIB] : 0;
}

static void stack_overflow(void)
{
    alternate = (stack_t){.ss_sp = managed(64 * KIB), .ss_size = 64 * KIB};
    CHECK_EQ(sigaltstack(&alternate, NULL), 0);
    handle(SIGSEGV, record, SA_ONSTACK, false);
    escape = managed(sizeof *escape);
    evict_probe();
    if (sigsetjmp(*escape, 1) == 0)
        FAIL("returned %zu", descend(SIZE_MAX));
    CHECK(ran_on_alternate());
}

static int crash_signal;

static void crash(void)
{
    evict_probe();
    touch_probe();
    *forbidden_page() = 1;
}

static void crash_blocked(void)
{
    handle(SIGSEGV, record, 0, false);
    block_everything(true);
    crash();
}

static void crash_ignored(void)
{
    CHECK(signal(SIGSEGV, SIG_IGN) != SIG_ERR);
    crash();
}

static void crash_again(int signal)
{
    note(signal);
    CHECK_EQ(calls, 1);
    *forbidden_page() = 1;
}

static void crash_in_handler(void)
{
    calls = 0;
    CHECK(signal(SIGSEGV, crash_again) != SIG_ERR);
    crash();
}

static void report_and_raise(int number)
{
    note(number);
    CHECK(signal(number, SIG_DFL) != SIG_ERR && raise(number) == 0);
}

static void die_of_sent_signal(void)
{
    evict_probe();
    CHECK(signal(crash_signal, report_and_raise) != SIG_ERR);
    CHECK_EQ(kill(getpid(), crash_signal), 0);
}

static void check_sent_signal(int signal)
{
    crash_signal = signal;
    CHECK_EQ(in_child(die_of_sent_signal), 128 + signal);
}

static void crashes(void)
{
    CHECK_EQ(in_child(crash), 128 + SIGSEGV);
    CHECK_EQ(in_child(crash_blocked), 128 + SIGSEGV);
    CHECK_EQ(in_child(crash_ignored), 128 + SIGSEGV);
    CHECK_EQ(in_child(crash_in_handler), 128 + SIGSEGV);
    CHECK_EQ(in_child(abort), 128 + SIGABRT);
    for_each_trap(check_sent_signal);
}

static int channel[2];

static void feed_channel(int signal, siginfo_t *info, void *context)
{
    record(signal, info, context);
    CHECK_EQ(write(channel[1], "x", 1), 1);
}

/* The timer repeats, in case its first signal comes before the read. */
static ssize_t read_under_fire(int signal, char *buffer)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signal};
    const struct itimerspec often = {{0, 5000000}, {0, 5000000}};
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0 &&
          timer_settime(timer, 0, &often, NULL) == 0);
    const ssize_t count = read(channel[0], buffer, 1);
    const int error = errno;
    CHECK_EQ(timer_delete(timer), 0);
    errno = error;
    return count;
}

static void check_restart(int signal)
{
    CHECK_EQ(pipe(channel), 0);
    evict_probe();
    handle(signal, record, 0, false);
    CHECK_ERRNO(read_under_fire(signal, evicted_string("-")) == -1, EINTR);
    handle(signal, feed_channel, SA_RESTART, false);
    char *const buffer = evicted_string("-");
    CHECK_EQ(read_under_fire(signal, buffer), 1);
    CHECK_EQ(*buffer, 'x');
    push_out(buffer, 1);
}

static void restart(void)
{
    for_each_trap(check_restart);
    check_restart(SIGALRM);
}

static void errno_survives(void)
{
    evict_probe();
    *(volatile int *)&errno = EDOM;
    touch_probe();
    CHECK_EQ(*(volatile int *)&errno, EDOM);
}

/* Signals land inside the pager's callers, the allocator and other handlers. */
static void storm(void)
{
    const size_t size = 8 * MIB;
    evict_probe();
    handle(SIGALRM, record, 0, true);
    const struct itimerval often = {{0, 500}, {0, 500}};
    CHECK_EQ(setitimer(ITIMER_REAL, &often, NULL), 0);
    for (uint64_t round = 0; round < 3 || calls < 50; round++) {
        char *const block = managed(size);
        fill(block, size, round);
        CHECK_FILLED(block, size, round);
        free(block);
    }
    CHECK(!is_blocked(SIGSEGV) && !is_blocked(SIGBUS));
    CHECK_EQ(setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL), 0);
}

RUN_CASES(CASE(crashes), CASE(every_function), CASE(query), CASE(own_faults), CASE(handler_mask),
          CASE(small_alternate_stack), CASE(call_on_small_stack), CASE(stack_overflow),
          CASE(restart), CASE(errno_survives), CASE(storm), CASE(own_filter))
