/* What deliver.c, action.c and mask.c (masks and held signals) share. */
#ifndef USERSWAP_SIGNAL_STATE_H
#define USERSWAP_SIGNAL_STATE_H

#include <stdatomic.h>

#include "os/lock.h"
#include "signal/trap.h"

#define TRAP_COUNT 3

/* Signals that wait to be unblocked. As in the kernel, a second of one kind is dropped. */
struct trap_queue {
    _Atomic os_sigset signals;
    siginfo_t info[TRAP_COUNT];
};

/* Written under `lock`, with signals blocked. */
struct trap_process {
    struct lock lock;
    _Atomic uint32_t version; /* odd while `actions` changes, which is read without the lock */
    struct trap_action actions[LAST_SIGNAL + 1];
    os_sigset on_stack; /* the other signals whose handlers want the alternate stack */
    struct trap_queue held;
    _Atomic pid_t waiter[TRAP_COUNT]; /* the thread that last waited for each */
    _Atomic int starting[TRAP_COUNT]; /* new threads that are yet to block each */
};

struct trap_thread {
    _Atomic os_sigset blocked;
    struct trap_queue held;
    unsigned handlers;       /* of the program's, entered and not returned from */
    pid_t id;                /* 0 until needed */
    _Atomic bool disarmed;   /* an ignored signal is really ignored, for exec */
    struct timespec timeout; /* of a wait; a signal that is held meanwhile clears it */
    stack_t set_aside;       /* the alternate stack, while a signal is sent again to miss it */
    os_sigset mask_aside;    /* and the mask, which may be about to block it */
    struct trap_process *borrowed; /* in a vfork child */
};

struct trap_library {
    trap_handler *_Atomic handlers[TRAP_COUNT];
    _Atomic os_sigset owned;
    _Atomic bool taken_over;
};

extern struct trap_library trap_library;
extern _Thread_local struct trap_thread trap_thread;
struct trap_process *trap_process(void);

static inline int trap_index(int signal)
{
    if (signal == SIGSEGV)
        return 0;
    return signal == SIGBUS ? 1 : 2;
}

static inline os_sigset *trap_context_mask(ucontext_t *context)
{
    return &context->uc_sigmask.__val[0];
}

void trap_on_trap(int signal, siginfo_t *info, void *context);
void trap_on_signal(int signal, siginfo_t *info, void *context);
void trap_free_stacks(void); /* those that other threads were using at a fork */

int trap_kernel_action(int signal, const struct trap_action *action, struct trap_action *old);
struct trap_action trap_load_action(int signal);
void trap_rearm(void);

void trap_change_real_mask(int how, os_sigset set, os_sigset *old);
void trap_believe(os_sigset mask); /* trap_set_blocked without the delivery */
os_sigset trap_refused(void);      /* what this thread must hold if it is sent */
void trap_send_to_self(const siginfo_t *info);

/* These three are called with signals blocked. */
void trap_hold(const siginfo_t *info);
void trap_drop_held(int signal);
bool trap_answer_nudge(const siginfo_t *info); /* false if `info` is a real signal */

#endif
