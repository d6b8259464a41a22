/* The kernel kills a thread that faults with the signal blocked, so the program's blocking of the
 * three is only recorded. One that is sent meanwhile is held here, as the kernel would hold it. */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>

#include "base/parse.h"
#include "signal/state.h"

#define NS_PER_SECOND 1000000000L

enum {
    NOTICE_SLOTS = 1 << 16,
    ANSWER_POLLS = 50,
    ANSWER_POLL_NS = 100000,
};

/* What each thread blocks, by its id, for others to see. Only a hint: ids collide and are reused.
 */
static _Atomic uint8_t notices[NOTICE_SLOTS] BULKY;
static _Atomic bool has_notices; /* most processes need never touch the table */

static const int trap_signals[TRAP_COUNT] = {SIGSEGV, SIGBUS, SIGSYS};

/* The calls in this file fail only for bad arguments or a thread that has gone. */
void trap_change_real_mask(int how, os_sigset set, os_sigset *old)
{
    cpu_syscall(SYS_rt_sigprocmask, how, (long)&set, (long)old, sizeof set, 0, 0);
}

static pid_t own_thread_id(void)
{
    return (pid_t)cpu_syscall(SYS_gettid, 0, 0, 0, 0, 0, 0);
}

static void send_to_thread(pid_t thread, const siginfo_t *info)
{
    const long self = cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
    cpu_syscall(SYS_rt_tgsigqueueinfo, self, thread, info->si_signo, (long)info, 0, 0);
}

void trap_send_to_self(const siginfo_t *info)
{
    send_to_thread(own_thread_id(), info);
}

/* ---- Held signals ---- */

static void put(struct trap_queue *queue, const siginfo_t *info)
{
    if (queue->signals & SIGNAL_BIT(info->si_signo))
        return;
    queue->info[trap_index(info->si_signo)] = *info;
    queue->signals |= SIGNAL_BIT(info->si_signo);
}

static bool take_from(struct trap_queue *queue, int signal, siginfo_t *info)
{
    if (!(queue->signals & SIGNAL_BIT(signal)))
        return false;
    *info = queue->info[trap_index(signal)];
    queue->signals &= ~SIGNAL_BIT(signal);
    return true;
}

static bool take(os_sigset set, siginfo_t *info)
{
    if (!(trap_held() & set))
        return false;
    struct trap_process *const process = trap_process();
    bool found = false;
    const os_sigset mask = os_block_signals();
    lock_acquire(&process->lock);
    for (int i = 0; i < TRAP_COUNT && !found; i++) {
        const int signal = trap_signals[i];
        found = set & SIGNAL_BIT(signal) && (take_from(&trap_thread.held, signal, info) ||
                                             take_from(&process->held, signal, info));
    }
    lock_release(&process->lock);
    os_set_signal_mask(mask);
    return found;
}

/* The kernel lets no thread pass a siginfo from kill on to another. So the signal stays here, and
 * the other thread gets a nudge to come for it. */
static void nudge(pid_t thread, int signal)
{
    siginfo_t info = {.si_signo = signal, .si_code = SI_QUEUE};
    info.si_value.sival_ptr = (void *)trap_signals;
    send_to_thread(thread, &info);
}

static bool is_nudge(const siginfo_t *info)
{
    return info->si_code == SI_QUEUE && info->si_value.sival_ptr == trap_signals;
}

bool trap_answer_nudge(const siginfo_t *info)
{
    if (!is_nudge(info))
        return false;
    trap_thread.timeout = (struct timespec){0};
    trap_release(~trap_refused());
    return true;
}

static bool is_known_to_block(pid_t thread, int signal)
{
    return notices[thread % NOTICE_SLOTS] & 1 << trap_index(signal);
}

static void offer_to(const char *thread_name, int signal)
{
    const pid_t thread = (pid_t)parse_digits(thread_name);
    if (!thread || thread == own_thread_id() || is_known_to_block(thread, signal))
        return;
    nudge(thread, signal);
    for (int i = 0; i < ANSWER_POLLS && trap_process()->held.signals & SIGNAL_BIT(signal); i++)
        os_sleep_ns(ANSWER_POLL_NS);
}

/* The kernel would have chosen a thread that does not block the signal. One that blocks it only for
 * the length of a handler gives no notice of that, and keeps the signal for itself. */
static void offer_to_others(int signal)
{
    const long threads = os_open("/proc/self/task", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (threads < 0)
        return;
    /* Too small for a second entry, so each call returns one. */
    _Alignas(struct dirent64) char entry[offsetof(struct dirent64, d_name) + 16] = {0};
    while (trap_process()->held.signals & SIGNAL_BIT(signal) &&
           os_call(SYS_getdents64, threads, entry, sizeof entry) > 0)
        offer_to(entry + offsetof(struct dirent64, d_name), signal);
    os_call(SYS_close, threads);
}

void trap_hold(const siginfo_t *info)
{
    trap_thread.timeout = (struct timespec){0};
    if (info->si_code == SI_TKILL) {
        put(&trap_thread.held, info);
        return;
    }
    struct trap_process *const process = trap_process();
    lock_acquire(&process->lock);
    const bool is_new = !(process->held.signals & SIGNAL_BIT(info->si_signo));
    put(&process->held, info);
    lock_release(&process->lock);
    const pid_t waiter = process->waiter[trap_index(info->si_signo)];
    if (waiter && waiter != own_thread_id())
        nudge(waiter, info->si_signo);
    else if (!waiter && is_new && is_known_to_block(own_thread_id(), info->si_signo))
        offer_to_others(info->si_signo);
}

void trap_drop_held(int signal)
{
    trap_process()->held.signals &= ~SIGNAL_BIT(signal);
    trap_thread.held.signals &= ~SIGNAL_BIT(signal);
}

os_sigset trap_held(void)
{
    return trap_thread.held.signals | trap_process()->held.signals;
}

void trap_release(os_sigset set)
{
    siginfo_t info;
    for (; take(set, &info); set &= ~SIGNAL_BIT(info.si_signo))
        trap_send_to_self(&info);
}

/* ---- Masks ---- */

os_sigset trap_blocked(void)
{
    return trap_thread.blocked;
}

void trap_expect_thread(os_sigset mask, bool expected)
{
    for (int i = 0; i < TRAP_COUNT; i++) {
        if (mask & SIGNAL_BIT(trap_signals[i]))
            trap_process()->starting[i] += expected ? 1 : -1;
    }
}

/* A thread that has never had a mask may be one that is about to adopt its creator's. */
os_sigset trap_refused(void)
{
    os_sigset mask = trap_thread.blocked;
    for (int i = 0; i < TRAP_COUNT && !trap_thread.id; i++)
        mask |= trap_process()->starting[i] > 0 ? SIGNAL_BIT(trap_signals[i]) : 0;
    return mask;
}

void trap_believe(os_sigset mask)
{
    trap_thread.blocked = mask & TRAP_SIGNALS;
    if (trap_thread.borrowed)
        return;
    if (!trap_thread.id)
        trap_thread.id = own_thread_id();
    unsigned notice = 0;
    for (int i = 0; i < TRAP_COUNT; i++)
        notice |= mask & SIGNAL_BIT(trap_signals[i]) ? 1U << i : 0;
    if (notice && !has_notices)
        has_notices = true;
    if (has_notices)
        atomic_store_explicit(&notices[trap_thread.id % NOTICE_SLOTS], (uint8_t)notice,
                              memory_order_relaxed);
}

void trap_set_blocked(os_sigset mask)
{
    trap_believe(mask);
    trap_release(~mask);
}

void trap_adopt_mask(os_sigset inherited)
{
    const os_sigset mask = os_block_signals();
    trap_set_blocked(mask | inherited);
    os_set_signal_mask(mask & ~TRAP_SIGNALS);
}

static os_sigset combine(int how, os_sigset mask, os_sigset set)
{
    if (how == SIG_BLOCK)
        return mask | set;
    return how == SIG_UNBLOCK ? mask & ~set : set;
}

int trap_sigprocmask(int how, const os_sigset *set, os_sigset *old)
{
    if (set && how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
        return -EINVAL;
    const os_sigset change = set ? *set : 0;
    how = set ? how : SIG_BLOCK;

    /* The belief changes first: the kernel runs handlers before the real call returns. */
    const os_sigset believed = trap_thread.blocked;
    trap_believe(combine(how, believed, change));
    const os_sigset real_change = how == SIG_UNBLOCK ? change : change & ~TRAP_SIGNALS;
    os_sigset real = 0;
    trap_change_real_mask(how, real_change, &real);
    if (old)
        *old = real | believed;
    trap_release(~trap_thread.blocked);
    return 0;
}

/* ---- Waiting ---- */

static struct timespec time_left(const struct timespec *timeout, uint64_t start_ns)
{
    if (!timeout)
        return (struct timespec){.tv_sec = LONG_MAX};
    const uint64_t spent = os_now_ns() - start_ns;
    struct timespec left = {timeout->tv_sec - (time_t)(spent / NS_PER_SECOND),
                            timeout->tv_nsec - (long)(spent % NS_PER_SECOND)};
    if (left.tv_nsec < 0) {
        left.tv_nsec += NS_PER_SECOND;
        left.tv_sec--;
    }
    return left.tv_sec < 0 ? (struct timespec){0} : left;
}

static void replace_waiter(os_sigset set, pid_t from, pid_t to)
{
    for (int i = 0; i < TRAP_COUNT; i++) {
        _Atomic pid_t *const waiter = &trap_process()->waiter[i];
        if (set & SIGNAL_BIT(trap_signals[i]) && (from == 0 || *waiter == from))
            *waiter = to;
    }
}

/* The kernel hands over a signal that arrives during the call, blocked or not. One that arrives
 * just before is held, which clears the timeout that the call is about to read. */
long trap_sigtimedwait(os_sigset set, siginfo_t *info, const struct timespec *timeout,
                       trap_waiter *wait)
{
    const bool invalid = timeout && (timeout->tv_sec < 0 || timeout->tv_nsec < 0 ||
                                     timeout->tv_nsec >= NS_PER_SECOND);
    if (invalid || !(set & TRAP_SIGNALS))
        return wait(set, info, timeout);
    const uint64_t start_ns = os_now_ns();
    const pid_t self = own_thread_id();
    replace_waiter(set, 0, self);
    long result = 0;
    for (bool again = true; again;) {
        const struct timespec left = time_left(timeout, start_ns);
        trap_thread.timeout = left;
        atomic_signal_fence(memory_order_seq_cst);
        result = take(set, info) ? info->si_signo : wait(set, info, &trap_thread.timeout);
        again = result > 0 ? is_nudge(info) : result == -EAGAIN && (left.tv_sec || left.tv_nsec);
    }
    replace_waiter(set, self, 0);
    return result;
}
