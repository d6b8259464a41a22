/* Blocking and waiting for the signals that the library needs. */
#include <aio.h>
#include <fcntl.h>
#include <netdb.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <threads.h>
#include <ucontext.h>
#include <unistd.h>

#include "preload/evicted.h"
#include "preload/signal_checks.h"

static volatile sig_atomic_t calls;
static volatile int last_code;

static void count(int signal, siginfo_t *info, void *context)
{
    (void)signal, (void)context;
    touch_probe();
    last_code = info->si_code;
    calls++;
}

/* Takes a page fault, and makes libc name evicted memory in a system call of its own. */
static void work_with(bool blocked)
{
    CHECK(is_blocked(SIGSEGV) == blocked && is_blocked(SIGBUS) == blocked &&
          is_blocked(SIGSYS) == blocked);
    evict_probe();
    touch_probe();
    CHECK_EQ(eaccess(evicted_string("/"), F_OK), 0);
}

static void every_function(void)
{
    block_everything(true); /* before the pager starts */
    work_with(true);
    sigset_t all;
    CHECK_EQ(sigfillset(&all), 0);
    sigset_t *const old = EVICTED(all);
    CHECK_EQ(pthread_sigmask(SIG_UNBLOCK, EVICTED(all), old), 0);
    CHECK(sigismember(old, SIGSYS));
    work_with(false);
    CHECK(sighold(SIGSEGV) == 0 && sighold(SIGBUS) == 0 && sighold(SIGSYS) == 0);
    work_with(true);
    CHECK(sigrelse(SIGSEGV) == 0 && sigrelse(SIGBUS) == 0 && sigrelse(SIGSYS) == 0);
    CHECK_EQ(sigblock(INT32_MAX), 0);
    work_with(true);
    CHECK(sigsetmask(0) & 1 << (SIGSYS - 1));
    CHECK_EQ(syscall(SYS_rt_sigprocmask, SIG_SETMASK, EVICTED(all), NULL, 8), 0);
    work_with(true);
    CHECK_EQ(pthread_sigmask(-1, &all, NULL), EINVAL);
    CHECK_ERRNO(sigprocmask(SIG_BLOCK, NULL, (void *)forbidden_page()) == -1, EFAULT);
    block_everything(false);
}

static bool is_pending(int signal)
{
    sigset_t none = {0};
    sigset_t *const set = EVICTED(none);
    CHECK_EQ(sigpending(set), 0);
    return sigismember(set, signal) == 1;
}

static void send_blocked(int signal)
{
    evict_probe();
    handle(signal, count, 0, false);
    calls = 0;
    CHECK(sighold(signal) == 0 && kill(getpid(), signal) == 0);
    CHECK(calls == 0 && is_pending(signal));
}

static void check_nothing_pending(void)
{
    block_everything(false);
    CHECK_EQ(calls, 0);
}

static void check_pending(int signal)
{
    send_blocked(signal);
    CHECK_EQ(in_child(check_nothing_pending), 0);
    CHECK_EQ(sigrelse(signal), 0);
    CHECK(calls == 1 && last_code == SI_USER && !is_pending(signal));

    send_blocked(signal);
    CHECK(sigignore(signal) == 0 && !is_pending(signal));
    check_nothing_pending();
}

static void pending(void)
{
    for_each_trap(check_pending);
}

static void check_suspend(int signal)
{
    sigset_t mask;
    CHECK(sigfillset(&mask) == 0 && sigdelset(&mask, signal) == 0);
    send_blocked(signal);
    CHECK_ERRNO(sigsuspend(EVICTED(mask)) == -1, EINTR);
    CHECK(calls == 1 && is_blocked(signal) && !is_blocked(SIGTERM));
    send_blocked(signal);
    CHECK_ERRNO(ppoll(NULL, 0, NULL, EVICTED(mask)) == -1, EINTR);
    CHECK(calls == 1 && is_blocked(signal));
    send_blocked(signal);
    CHECK_ERRNO(sigpause(signal) == -1, EINTR);
    CHECK(calls == 1 && sigrelse(signal) == 0);
}

static void suspend(void)
{
    for_each_trap(check_suspend);
    check_suspend(SIGUSR1);
}

static void *wait_in_thread(void *set)
{
    siginfo_t info;
    CHECK_GE(sigwaitinfo(set, &info), 1);
    CHECK(info.si_code == SI_USER && info.si_pid == getpid());
    return NULL;
}

static void check_wait(int signal)
{
    sigset_t set = only(signal);
    siginfo_t blank = {0};
    siginfo_t *const info = EVICTED(blank);
    struct timespec brief = {0, 1000000};
    int found = 0;
    send_blocked(signal);
    CHECK(sigwait(EVICTED(set), &found) == 0 && found == signal);
    CHECK_EQ(sigqueue(getpid(), signal, (union sigval){.sival_int = 42}), 0);
    CHECK_EQ(sigtimedwait(&set, info, EVICTED(brief)), signal);
    CHECK_EQ(info->si_value.sival_int, 42);
    CHECK_ERRNO(sigtimedwait(&set, info, &brief) == -1, EAGAIN);

    for (useconds_t delay = 0; delay < 4000; delay += 200) {
        pthread_t thread;
        CHECK_EQ(pthread_create(&thread, NULL, wait_in_thread, &set), 0);
        CHECK(usleep(delay) == 0 && kill(getpid(), signal) == 0);
        CHECK_EQ(pthread_join(thread, NULL), 0);
    }
    check_nothing_pending();
}

static void waits(void)
{
    for_each_trap(check_wait);
}

static sem_t opened, handled;

static void post_handled(int signal, siginfo_t *info, void *context)
{
    count(signal, info, context);
    CHECK(gettid() != getpid() && sem_post(&handled) == 0);
}

static void *take_signal(void *set)
{
    CHECK(pthread_sigmask(SIG_UNBLOCK, set, NULL) == 0 && sem_post(&opened) == 0);
    while (sem_wait(&handled) != 0)
        CHECK_EQ(errno, EINTR);
    return NULL;
}

static void check_other_thread(int signal)
{
    sigset_t set = only(signal);
    pthread_t thread;
    evict_probe();
    handle(signal, post_handled, 0, false);
    calls = 0;
    CHECK(sem_init(&opened, 0, 0) == 0 && sem_init(&handled, 0, 0) == 0 && sighold(signal) == 0);
    CHECK(pthread_create(&thread, NULL, take_signal, &set) == 0 && sem_wait(&opened) == 0);
    CHECK(kill(getpid(), signal) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(sigrelse(signal) == 0 && calls == 1 && last_code == SI_USER);
}

static void other_thread(void)
{
    for_each_trap(check_other_thread);
}

static void check_descriptor(int signal)
{
    sigset_t set = only(signal);
    struct signalfd_siginfo blank = {0};
    struct signalfd_siginfo *const info = EVICTED(blank);
    struct pollfd ready = {.fd = signalfd(-1, EVICTED(set), SFD_NONBLOCK), .events = POLLIN};
    send_blocked(signal);
    CHECK_EQ(poll(&ready, 1, 0), 1);
    CHECK_EQ(read(ready.fd, info, sizeof *info), sizeof *info);
    CHECK(info->ssi_signo == (unsigned)signal && info->ssi_code == SI_USER);
    CHECK_ERRNO(read(ready.fd, &blank, sizeof blank) == -1, EAGAIN);
    check_nothing_pending();
}

static void descriptor(void)
{
    for_each_trap(check_descriptor);
}

static void jump_with_mask(bool blocked)
{
    sigjmp_buf *const place = managed(sizeof *place);
    block_everything(blocked);
    push_out(place, sizeof *place);
    if (sigsetjmp(*place, 1) == 0) {
        block_everything(!blocked);
        push_out(place, sizeof *place);
        siglongjmp(*place, 1);
    }
    work_with(blocked);
    if (sigsetjmp(*place, 0) == 0) {
        block_everything(!blocked);
        siglongjmp(*place, 1);
    }
    work_with(!blocked);
}

static void jumps(void)
{
    jump_with_mask(false);
    jump_with_mask(true);
}

static ucontext_t *outer, *inner;

static void in_context(int a, int b, int c, int d, int e, int f, int g, int h)
{
    CHECK(a == 1 && b == 2 && c == 3 && d == 4 && e == 5 && f == 6 && g == 7 && h == 8);
    CHECK_EQ((uintptr_t)__builtin_frame_address(0) % 16, 0);
    work_with(true);
    CHECK_EQ(swapcontext(inner, outer), 0);
    work_with(true);
    CHECK_EQ(sigfillset(&outer->uc_sigmask), 0);
    push_out(outer, sizeof *outer);
}

static void contexts(void)
{
    outer = managed(sizeof *outer);
    inner = managed(sizeof *inner);
    CHECK(getcontext(inner) == 0 && sigfillset(&inner->uc_sigmask) == 0);
    inner->uc_stack = (stack_t){.ss_sp = managed(64 * KIB), .ss_size = 64 * KIB};
    inner->uc_link = outer;
    makecontext(inner, (void (*)(void))in_context, 8, 1, 2, 3, 4, 5, 6, 7, 8);
    push_out(inner, sizeof *inner);
    CHECK_EQ(swapcontext(outer, inner), 0);
    work_with(false);
    CHECK(sigismember(&inner->uc_sigmask, SIGBUS));
    CHECK_EQ(swapcontext(outer, inner), 0);
    work_with(true);

    calls = 0;
    CHECK_EQ(getcontext(outer), 0);
    work_with(true);
    block_everything(false);
    if (calls++ == 0)
        FAIL("setcontext returned %d", setcontext(outer));
}

static void *work_in_thread(void *blocked)
{
    work_with(blocked != NULL);
    return blocked;
}

static int work_in_c11_thread(void *blocked)
{
    return work_in_thread(blocked) ? -5 : 0;
}

static void start_and_join(const sigset_t *mask, bool blocked)
{
    pthread_attr_t attributes;
    CHECK_EQ(pthread_attr_init(&attributes), 0);
#if __GLIBC_PREREQ(2, 32)
    CHECK(!mask || pthread_attr_setsigmask_np(&attributes, mask) == 0);
#else
    if (mask)
        return;
#endif
    pthread_t thread;
    void *const argument = blocked ? &thread : NULL;
    void *result = NULL;
    CHECK_EQ(pthread_create(&thread, EVICTED(attributes), work_in_thread, argument), 0);
    CHECK(pthread_join(thread, &result) == 0 && result == argument);
}

static void threads(void)
{
    sigset_t all;
    sigset_t none;
    CHECK(sigfillset(&all) == 0 && sigemptyset(&none) == 0);
    start_and_join(&all, true);
    start_and_join(NULL, false);
    block_everything(true);
    start_and_join(NULL, true);
    start_and_join(&none, false);
    thrd_t thread;
    int result = 0;
    CHECK_EQ(thrd_create(&thread, work_in_c11_thread, &all), thrd_success);
    CHECK(thrd_join(thread, &result) == thrd_success && result == -5);
    block_everything(false);
}

static void *wait_for_ever(void *suspends)
{
    sigset_t all;
    int found = 0;
    CHECK_EQ(sigfillset(&all), 0);
    pthread_cleanup_push((void (*)(void *))(void (*)(void))touch_probe, NULL);
    FAIL("woke with %d", suspends ? sigsuspend(&all) : sigwait(&all, &found));
    pthread_cleanup_pop(false);
}

static void cancellation(void)
{
    block_everything(true);
    for (useconds_t round = 0; round < 4; round++) {
        pthread_t thread;
        void *result = NULL;
        evict_probe();
        CHECK_EQ(pthread_create(&thread, NULL, wait_for_ever, round % 2 ? &thread : NULL), 0);
        CHECK(usleep(round / 2 * 10000) == 0 && pthread_cancel(thread) == 0);
        CHECK(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED);
    }
    block_everything(false);
}

static void on_timer(union sigval done)
{
    work_with(is_blocked(SIGTERM));
    CHECK_EQ(sem_post(done.sival_ptr), 0);
}

static void timer_thread(void)
{
    sem_t done;
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_timer};
    event.sigev_value.sival_ptr = &done;
    CHECK(sem_init(&done, 0, 0) == 0 && timer_create(CLOCK_MONOTONIC, EVICTED(event), &timer) == 0);
    CHECK_EQ(timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, 1}}, NULL), 0);
    CHECK(sem_wait(&done) == 0 && timer_delete(timer) == 0);
}

static void helper_threads(void)
{
    const size_t size = 256 * KIB;
    char *const out = managed(size);
    char *const in = managed(size);
    fill(out, size, 1);
    push_out(out, size);
    struct aiocb block = {.aio_buf = out, .aio_nbytes = size};
    block.aio_fildes = open(".", O_TMPFILE | O_RDWR, 0600);
    struct aiocb *request = EVICTED(block);
    CHECK(aio_write(request) == 0 && aio_suspend((const struct aiocb **)&request, 1, NULL) == 0);
    CHECK_EQ(aio_return(request), size);
    block.aio_buf = in;
    block.aio_lio_opcode = LIO_READ;
    request = EVICTED(block);
    CHECK_EQ(lio_listio(LIO_WAIT, &request, 1, NULL), 0);
    CHECK_FILLED(in, size, 1);

    struct addrinfo numeric = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV};
    struct gaicb question = {.ar_service = evicted_string("80")};
    numeric.ai_family = AF_INET; /* one answer, so that libc has no routes to compare */
    numeric.ai_socktype = SOCK_STREAM;
    question.ar_request = EVICTED(numeric);
    struct gaicb *asked = &question;
    CHECK(getaddrinfo_a(GAI_WAIT, &asked, 1, NULL) == 0 && question.ar_result);
    work_with(false);
}

RUN_CASES(CASE(helper_threads), CASE(every_function), CASE(pending), CASE(suspend), CASE(waits),
          CASE(other_thread), CASE(descriptor), CASE(jumps), CASE(contexts), CASE(threads),
          CASE(cancellation), CASE(timer_thread))
