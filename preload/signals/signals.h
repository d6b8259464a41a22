/* The program's signal calls, in the kernel's terms. Pointers may be managed or bad. Each returns
 * what the system call would, with -errno for failure. */
#ifndef USERSWAP_PRELOAD_SIGNALS_SIGNALS_H
#define USERSWAP_PRELOAD_SIGNALS_SIGNALS_H

#include "signal/trap.h"

/* glibc keeps these two for cancellation and for setuid, and lets no program touch them. */
#define SIGNALS_CANCEL 32
#define SIGNALS_OF_GLIBC (SIGNAL_BIT(SIGNALS_CANCEL) | SIGNAL_BIT(SIGNALS_CANCEL + 1))

/* The part of a libc set that the kernel reads. */
static inline os_sigset signals_of(const sigset_t *set)
{
    return set->__val[0];
}

int signals_action(int signal, const struct trap_action *action, struct trap_action *old);
int signals_mask(int how, const os_sigset *set, os_sigset *old);
int signals_pending(os_sigset *set);
int signals_suspend(const os_sigset *mask);
long signals_wait(const os_sigset *set, siginfo_t *info, const struct timespec *timeout);
int signals_alternate_stack(const stack_t *stack, stack_t *old);

#endif
