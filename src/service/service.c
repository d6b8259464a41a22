#include "service/service.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <time.h>

#include "base/log.h"
#include "base/parse.h"
#include "os/lock.h"
#include "os/os.h"
#include "os/thread.h"

#define WATCH_NS (1000 * NS_PER_MS) /* the longest sleep, and the wait after a refused thread */

enum {
    MAX_TASKS = 6,
    STAT_FIELD_STATE = 3,
    STAT_FIELD_EXIT_CODE = 52,
};

static service_task *_Atomic tasks[MAX_TASKS];
static _Atomic uint32_t own_bell;
static _Atomic uint32_t *bell = &own_bell;
static service_task *listener;
static _Atomic bool woken;
static struct thread thread;
static _Atomic bool stopping;
static _Atomic long process; /* whose thread this is: a vfork child sees these variables too */
static _Atomic uint64_t retry_ns;

static struct lock lock = {.rank = LOCK_SERVICE}; /* guards starting, stopping and the next two */
static unsigned pauses;
static bool wanted;

void service_add(service_task *task)
{
    for (size_t i = 0; i < MAX_TASKS; i++) {
        service_task *found = NULL;
        if (atomic_compare_exchange_strong(&tasks[i], &found, task)) {
            service_wake();
            return;
        }
        if (found == task)
            return;
    }
    log_warning("no room for another background task");
}

void service_listen(service_task *task, _Atomic uint32_t *word)
{
    process = os_call(SYS_getpid); /* before a vfork child can be the first to want the thread */
    bell = word;
    listener = task;
    service_add(task);
}

void service_ring(_Atomic uint32_t *word)
{
    ++*word;
    /* Were it to fail, the sleeper would still wake within WATCH_NS. */
    cpu_syscall(SYS_futex, (long)word, FUTEX_WAKE, INT_MAX, 0, 0, 0);
}

void service_wake(void)
{
    woken = true;
    if (service_running())
        service_ring(bell);
}

/* Ends the process as the main thread's bare exit call would have, had this thread not existed. */
static void exit_if_main_thread_did(void)
{
    char text[1024];
    os_allow_opening(true); /* no thread of the program is left to notice */
    const long size = os_read_file("/proc/self/stat", text, sizeof text);
    os_allow_opening(false);
    if (size <= 0)
        return;
    const char *field = strrchr(text, ')');
    if (!field || strncmp(field, ") Z", 3) != 0)
        return;
    const uint64_t status = parse_field(field, STAT_FIELD_EXIT_CODE - STAT_FIELD_STATE + 1);
    os_call(SYS_exit_group, status >> 8);
}

/* Catches what no wrapper announced: the program's last thread made a bare exit call, or the
 * program changed its user and this thread must not keep the old one's rights. */
static bool is_out_of_place(void)
{
    struct stat threads;
    if (os_call(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &threads, 0) < 0)
        return false;
    char byte;
    const bool main_exited =
        os_call(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", &byte, 1) == -ENOENT;
    const nlink_t links_of_two_threads = 4;
    if (main_exited && threads.st_nlink == links_of_two_threads)
        exit_if_main_thread_did();
    return !main_exited &&
           (threads.st_uid != os_call(SYS_geteuid) || threads.st_gid != os_call(SYS_getegid));
}

static uint64_t run_tasks(uint64_t due_ns[MAX_TASKS], bool rung)
{
    const bool all = atomic_exchange(&woken, false);
    uint64_t next_ns = UINT64_MAX;
    for (size_t i = 0; i < MAX_TASKS && tasks[i]; i++) {
        const uint64_t now = os_now_ns();
        if (all || (rung && tasks[i] == listener) || now >= due_ns[i]) {
            const uint64_t delay = tasks[i](now);
            due_ns[i] = now + MIN(delay, UINT64_MAX - now);
        }
        next_ns = MIN(next_ns, due_ns[i]);
    }
    return next_ns;
}

static void sleep_until(uint64_t deadline_ns, uint32_t rings)
{
    const uint64_t now = os_now_ns();
    if (deadline_ns <= now)
        return;
    const uint64_t second = 1000 * NS_PER_MS;
    const uint64_t left = deadline_ns - now;
    const struct timespec span = {(time_t)(left / second), (long)(left % second)};
    /* However it ends, the caller looks at the bell and the clock again. */
    cpu_syscall(SYS_futex, (long)bell, FUTEX_WAIT, rings, (long)&span, 0, 0);
}

static void serve(void)
{
    cpu_syscall(SYS_prctl, PR_SET_NAME, (long)"userswap", 0, 0, 0, 0); /* only a courtesy */
    os_allow_opening(false);
    uint64_t due_ns[MAX_TASKS] = {0};
    uint64_t watch_ns = os_now_ns() + WATCH_NS;
    for (uint32_t answered = *bell;;) {
        const uint32_t rings = *bell;
        if (stopping)
            return;
        if (os_now_ns() >= watch_ns) {
            if (is_out_of_place())
                return;
            watch_ns = os_now_ns() + WATCH_NS;
        }
        const uint64_t next_ns = run_tasks(due_ns, rings != answered);
        answered = rings;
        sleep_until(MIN(next_ns, watch_ns), rings);
    }
}

bool service_running(void)
{
    return thread_is_running(&thread);
}

uint32_t service_thread_id(void)
{
    return thread.live_id;
}

bool service_is_caller(void)
{
    return !os_may_open();
}

static bool in_borrowed_memory(void)
{
    return process != 0 && process != os_call(SYS_getpid);
}

static void start_locked(void)
{
    if (!wanted || pauses > 0 || service_running())
        return;
    stopping = false;
    process = os_call(SYS_getpid);
    const int error = thread_start(&thread, serve);
    if (error < 0 && retry_ns == 0)
        log_info("no helper thread (%s): the LORM changes only while the program is paging",
                 log_error_text(error));
    if (error < 0)
        retry_ns = os_now_ns() + WATCH_NS;
}

void service_start(void)
{
    if (service_running() || os_now_ns() < retry_ns || in_borrowed_memory())
        return;
    const os_sigset mask = os_block_signals();
    /* Waiting could deadlock: the holder may be waiting for a task that waits for our caller. */
    if (lock_try(&lock)) {
        wanted = true;
        start_locked();
        lock_release(&lock);
    }
    os_set_signal_mask(mask);
}

static void set_paused(bool paused)
{
    if (in_borrowed_memory())
        return;
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    if (paused) {
        pauses++;
        stopping = true;
        service_wake();
        thread_join(&thread);
    } else if (pauses > 0) {
        pauses--;
        start_locked();
    }
    lock_release(&lock);
    os_set_signal_mask(mask);
}

void service_pause(void)
{
    set_paused(true);
}

void service_resume(void)
{
    set_paused(false);
}

void service_after_fork(void)
{
    thread_forget(&thread);
    lock_reset(&lock);
    process = os_call(SYS_getpid);
    pauses = 0;
    wanted = false;
    retry_ns = 0;
}
