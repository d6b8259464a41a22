/* Ownership of the signals that the library needs, and delivery of those that turn out to be the
 * program's. docs/internals/shim.md has the whole picture. Everything here is async-signal-safe and
 * leaves errno alone; pointers must not lie in managed memory unless a function says otherwise. */
#ifndef USERSWAP_SIGNAL_TRAP_H
#define USERSWAP_SIGNAL_TRAP_H

#include <signal.h>
#include <stdbool.h>
#include <sys/types.h>
#include <time.h>
#include <ucontext.h>

#include "os/os.h"

#define TRAP_SIGNALS (SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGSYS))
#define LAST_SIGNAL 64

/* Starts with every signal blocked. Returns false if the signal is the program's business. It sees
 * only signals that the kernel raised (si_code > 0), and errno is restored after it.
 *
 * For SIGSEGV and SIGBUS it runs on a 64 KiB stack of the library's and must keep signals blocked.
 * For SIGSYS it runs on the interrupted stack and may unblock them. */
typedef bool trap_handler(siginfo_t *info, ucontext_t *context);

/* Puts `handler` in front of the program's action for SIGSEGV, SIGBUS or SIGSYS. 0 or -errno. */
int trap_install(int signal, trap_handler *handler);

/* Offers `rescuer` each SIGSEGV and SIGBUS that the handler has declined, on the same terms. */
void trap_set_rescuer(trap_handler *rescuer);

/* Offers `observer` each of those before the handler. */
void trap_set_observer(trap_handler *observer);

/* From now on faults go to the alternate stack even if none of the program's handlers does. */
void trap_prefer_alternate(void);

/* Whether the program has, or may have had, a handler that runs on the interrupted stack, for a
 * signal other than the two faults. */
bool trap_others_use_stack(void);

/* Whether one of its handlers asks for the alternate stack; and one for a signal other than the
 * three. */
bool trap_alternate_is_wanted(void);
bool trap_others_use_alternate(void);

/* Calls function(argument) on such a stack. Signals are blocked, and stay so. */
void trap_on_own_stack(void (*function)(void *), void *argument);

/* ---- The program's view, for a caller that sees all of its signal calls ---- */

/* Takes the three signals, and turns the calling thread's blocking of them into a pretence. The
 * functions below need this done once. */
void trap_take_over(void);

/* memcpy between any addresses, managed too. Returns false where a system call would fail with
 * EFAULT. The three signals must not be really blocked. */
bool trap_copy(void *to, const void *from, size_t size);

/* The kernel's struct sigaction. */
struct trap_action {
    union {
        void (*plain)(int);
        void (*handler)(int, siginfo_t *, void *);
    };
    unsigned long flags;
    void (*restorer)(void);
    os_sigset mask;
};

static inline bool trap_is_function(const struct trap_action *action)
{
    return action->plain != SIG_DFL && action->plain != SIG_IGN;
}

static inline bool trap_wants_alternate(const struct trap_action *action)
{
    return trap_is_function(action) && (action->flags & SA_ONSTACK);
}

/* rt_sigaction for any signal. 0 or -errno. */
int trap_sigaction(int signal, const struct trap_action *action, struct trap_action *old);

/* rt_sigprocmask. 0 or -errno. */
int trap_sigprocmask(int how, const os_sigset *set, os_sigset *old);

/* Which of the three the program believes this thread to block. */
os_sigset trap_blocked(void);

/* Changes that belief, and delivers what it lets through. Other bits of `mask` are ignored. */
void trap_set_blocked(os_sigset mask);

/* For a thread that may have started with some of the three really blocked: opens them, and has
 * the program believe that those and `inherited` are blocked. */
void trap_adopt_mask(os_sigset inherited);

/* From before a thread is created until it has adopted `mask`, so that it takes none of those
 * signals in between. */
void trap_expect_thread(os_sigset mask, bool expected);

/* Those of the three that were sent while believed blocked, and wait here. */
os_sigset trap_held(void);

/* Hands the held signals in `set` back to the kernel, as pending for this thread. */
void trap_release(os_sigset set);

/* rt_sigtimedwait, of which `wait` is the plain form. Both return a signal or -errno. */
typedef long trap_waiter(os_sigset set, siginfo_t *info, const struct timespec *timeout);
long trap_sigtimedwait(os_sigset set, siginfo_t *info, const struct timespec *timeout,
                       trap_waiter *wait);

/* Around exec, which must find the kernel in the state that the program believes in. No managed
 * memory may be touched in between. `alone` says that no other thread shares the actions. */
void trap_before_exec(bool alone);
void trap_after_exec(void);

/* Around fork, innermost, with signals blocked. */
void trap_before_fork(void);
void trap_after_fork(bool in_child);

/* Around vfork, whose child shares our memory but has actions and a mask of its own. Signals are
 * blocked. The first returns NULL for lack of memory; the parent passes its result to the second
 * once the child has gone. */
struct trap_loan;
struct trap_loan *trap_before_vfork(void);
void trap_after_vfork(struct trap_loan *loan);
bool trap_on_loan(void); /* true between the two */

/* Whether this thread is in a handler of the program's, or has ever left one by a jump. */
bool trap_in_handler(void);

#endif
