/* Guarded calls that are interrupted, left or cancelled. evict() fails on a pin that has leaked. */
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <ucontext.h>
#include <unistd.h>

#include "preload/guard/helpers.h"

#define SIZE (32 * KIB)

static int ends[2];
static char *buffer;
static sigjmp_buf way_out;
static volatile sig_atomic_t signals_seen;

typedef long reader(void);
static reader *current;

static long by_wrapper(void)
{
    return read(ends[0], buffer, SIZE);
}

static long by_instruction(void)
{
    return DEEP(SYS_read, ends[0], buffer, SIZE);
}

static long by_stream(void)
{
    static FILE *stream;
    stream = fdopen(ends[0], "r");
    CHECK(stream != NULL);
    return (long)fread(buffer, 1, SIZE, stream);
}

static long as_new_glibc(void)
{
    return cancellable_read(ends[0], buffer, SIZE, 0, 0, 0, 0);
}

static void handle(void (*handler)(int), int flags)
{
    const struct sigaction action = {.sa_handler = handler, .sa_flags = flags};
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    CHECK_EQ(sigaction(SIGALRM, &action, NULL), 0);
}

static void *run_reader(void *argument)
{
    (void)argument;
    if (sigsetjmp(way_out, 1))
        return way_out;
    const long result = current();
    return (void *)(result < 0 ? -errno : result);
}

static void block(struct sleeper *sleeper, reader *way, void *(*body)(void *))
{
    if (!buffer)
        buffer = fresh(SIZE);
    evict(buffer, SIZE);
    CHECK_EQ(pipe(ends), 0);
    current = way;
    signals_seen = 0;
    start_sleeper(sleeper, body, NULL);
}

static void check_end(struct sleeper *sleeper, const void *result)
{
    CHECK_EQ(join_sleeper(sleeper), result);
    evict(buffer, SIZE);
}

static void signal_each_way(void *(*body)(void *), const void *result)
{
    reader *const ways[] = {by_wrapper, by_instruction};
    for (size_t i = 0; i < 2; i++) {
        struct sleeper sleeper;
        block(&sleeper, ways[i], body);
        CHECK_EQ(pthread_kill(sleeper.thread, SIGUSR1), 0);
        check_end(&sleeper, result);
    }
}

/* It also pages, and makes a guarded call of its own. */
static void count_signal(int signal)
{
    char *const block = evicted(PAGE, (uint64_t)signal);
    CHECK_EQ(DEEP(SYS_uname, block), 0);
    evict(block, PAGE);
    signals_seen++;
}

static void interrupted(void)
{
    handle(count_signal, 0);
    signal_each_way(run_reader, (void *)-EINTR);
}

static void feed_pipe(int signal)
{
    count_signal(signal);
    CHECK_EQ(write(ends[1], "after", 5), 5);
}

static void restarted(void)
{
    handle(feed_pipe, SA_RESTART);
    signal_each_way(run_reader, (void *)5);
    CHECK(memcmp(buffer, "after", 5) == 0);
}

static void jump_out(int signal)
{
    siglongjmp(way_out, signal);
}

static void *read_with_stack_in_frame(void *argument)
{
    char stack[64 * KIB];
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL), 0);
    void *const result = run_reader(argument);
    CHECK_EQ(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL), 0);
    return result;
}

static void jumped_out_of(void)
{
    handle(jump_out, SA_ONSTACK);
    signal_each_way(run_reader, way_out);
    signal_each_way(read_with_stack_in_frame, way_out);
}

static void jump_within(int signal)
{
    sigjmp_buf here;
    if (!sigsetjmp(here, 0))
        siglongjmp(here, 1);
    feed_pipe(signal);
}

static void jump_inside_handler_keeps_pins(void)
{
    handle(jump_within, SA_ONSTACK | SA_RESTART);
    signal_each_way(run_reader, (void *)5);
    signal_each_way(read_with_stack_in_frame, (void *)5);
}

static void *jump_at_random(void *argument)
{
    const struct itimerval often = {{0, 0}, {0, 150}};
    const int zeros = open("/dev/zero", O_RDONLY);
    static volatile int round;
    for (round = 0; round < 300; round++) {
        if (sigsetjmp(way_out, 1))
            continue;
        CHECK_EQ(setitimer(ITIMER_REAL, &often, NULL), 0);
        for (;;)
            CHECK_EQ(round % 2 ? read(zeros, buffer, 64) : DEEP(SYS_read, zeros, buffer, 64), 64);
    }
    return argument;
}

/* Only a thread's first jump can leak a pin, and this one's comes while it waits. */
static void jumped_out_of_anywhere(void)
{
    handle(jump_out, 0);
    CHECK_EQ(pipe(ends), 0);
    buffer = fresh(SIZE);
    const pid_t parent = getpid();
    const pid_t child = fork();
    if (child == 0) {
        await_sleep(parent);
        _exit(kill(parent, SIGUSR1));
    }
    current = by_wrapper;
    CHECK_EQ(run_reader(NULL), way_out);
    CHECK_EQ(wait_for(child), 0);
    jump_at_random(NULL);
    evict(buffer, SIZE);
}

static void exit_thread(int signal)
{
    (void)signal;
    pthread_exit(ends);
}

static void thread_exits(void)
{
    handle(exit_thread, 0);
    signal_each_way(run_reader, ends);
}

static ucontext_t in_handler, elsewhere;

static void detour(void)
{
    feed_pipe(1);
    CHECK_NE(setcontext(&in_handler), -1);
}

static void switch_away(int signal)
{
    (void)signal;
    static char stack[128 * KIB];
    CHECK_EQ(getcontext(&elsewhere), 0);
    elsewhere.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&elsewhere, detour, 0);
    CHECK_EQ(swapcontext(&in_handler, &elsewhere), 0);
}

static void context_switched(void)
{
    handle(switch_away, SA_RESTART);
    signal_each_way(run_reader, (void *)5);
}

static void note_cleanup(void *argument)
{
    (void)argument;
    signals_seen++;
}

static void *read_with_cleanup(void *argument)
{
    pthread_cleanup_push(note_cleanup, argument);
    current();
    pthread_cleanup_pop(0);
    return NULL;
}

static void cancelled(void)
{
    reader *const ways[] = {by_wrapper, by_stream, as_new_glibc};
    for (size_t i = 0; i < (filtered() ? 3U : 2U); i++) {
        struct sleeper sleeper;
        block(&sleeper, ways[i], read_with_cleanup);
        CHECK_EQ(pthread_cancel(sleeper.thread), 0);
        check_end(&sleeper, PTHREAD_CANCELED);
        CHECK_EQ(signals_seen, 1);
    }
}

static void bare_call_is_no_cancellation_point(void)
{
    struct sleeper sleeper;
    block(&sleeper, by_instruction, run_reader);
    CHECK_EQ(pthread_cancel(sleeper.thread), 0);
    await_sleep(sleeper.id);
    CHECK_EQ(write(ends[1], "x", 1), 1);
    check_end(&sleeper, (void *)1);
}

static char small_stack[64 * KIB];
static void (*measured)(void);
static int file;

static void run_measured(int signal)
{
    (void)signal;
    measured();
}

/* How deep a function goes when a handler calls it. */
static size_t depth_of(void (*function)(void))
{
    measured = function;
    evict(buffer, LORM);
    memset(small_stack, 0x5a, sizeof small_stack);
    CHECK_EQ(raise(SIGUSR1), 0);
    size_t unused = 0;
    while (small_stack[unused] == 0x5a)
        unused++;
    return sizeof small_stack - unused;
}

static void stay_shallow(void)
{
}

static void write_by_wrapper(void)
{
    CHECK_EQ(write(file, buffer, LORM), LORM);
}

static void write_by_instruction(void)
{
    CHECK_EQ(DEEP(SYS_write, file, buffer, LORM), LORM);
}

/* The calls page in and out as they go. A trap costs a signal frame besides. */
static void fits_a_small_stack(void)
{
    buffer = evicted(LORM, 1);
    file = new_file(0);
    handle(run_measured, SA_ONSTACK);
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = small_stack, .ss_size = sizeof small_stack}, NULL), 0);
    write_by_wrapper(); /* the loader binds these names on a stack that is not measured */
    write_by_instruction();
    const size_t frame = depth_of(stay_shallow);
    const size_t wrapped = depth_of(write_by_wrapper) - frame;
    const size_t trapped = depth_of(write_by_instruction) - frame;
    printf("signal frame %zu, wrapper %zu, trap %zu bytes\n", frame, wrapped, trapped);
    CHECK_LE(wrapped, 4 * KIB);
    CHECK_LE(trapped, 4 * KIB + frame);
}

struct meeting {
    pthread_mutex_t mutex;
    pthread_cond_t condition;
    bool over;
};

static void *attend(void *argument)
{
    struct meeting *const meeting = argument;
    CHECK_EQ(pthread_mutex_lock(&meeting->mutex), 0);
    while (!meeting->over)
        CHECK_EQ(pthread_cond_wait(&meeting->condition, &meeting->mutex), 0);
    CHECK_EQ(pthread_mutex_unlock(&meeting->mutex), 0);
    return NULL;
}

/* The signal makes the kernel read the word again, by which time it has gone. */
static void waiters_pin_nothing(void)
{
    if (!filtered())
        return;
    struct meeting *const meeting = (struct meeting *)fresh(PAGE);
    struct sleeper sleeper;
    handle(count_signal, SA_RESTART);
    signals_seen = 0;
    start_sleeper(&sleeper, attend, meeting);
    evict(meeting, sizeof *meeting);
    CHECK_EQ(pthread_kill(sleeper.thread, SIGUSR1), 0);
    while (signals_seen == 0)
        usleep(500);
    await_sleep(sleeper.id);
    evict(meeting, sizeof *meeting);
    CHECK_EQ(pthread_mutex_lock(&meeting->mutex), 0);
    meeting->over = true;
    CHECK_EQ(pthread_cond_signal(&meeting->condition), 0);
    CHECK_EQ(pthread_mutex_unlock(&meeting->mutex), 0);
    join_sleeper(&sleeper);
}

RUN_CASES(CASE(interrupted), CASE(restarted), CASE(jumped_out_of),
          CASE(jump_inside_handler_keeps_pins), CASE(jumped_out_of_anywhere), CASE(thread_exits),
          CASE(context_switched), CASE(cancelled), CASE(bare_call_is_no_cancellation_point),
          CASE(waiters_pin_nothing), CASE(fits_a_small_stack))
