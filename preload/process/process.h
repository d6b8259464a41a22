/* Signals and processes, for the rest of the shim. */
#ifndef USERSWAP_PRELOAD_PROCESS_PROCESS_H
#define USERSWAP_PRELOAD_PROCESS_PROCESS_H

#include "signal/trap.h"

/* Makes a signal or process call that arrived by syscall() or, with `trapped`, by SIGSYS, and
 * stores its result or -errno. The pointers in `args` may be managed or bad, and need no pins; the
 * program's signal mask must be in force. Returns false, having done nothing, for a call that
 * needs no help from here. */
bool process_syscall(long number, const long args[6], ucontext_t *trapped, long *result);

/* What the kernel may be given for a mask that the program chose. */
static inline os_sigset process_real_mask(os_sigset mask)
{
    return mask & ~TRAP_SIGNALS;
}

/* A signalfd sees only what is pending in the kernel. If `number` is a call that may read or poll
 * one, this returns the held signals that it should see, which is nearly always none. The other two
 * go around the bare system call, and no managed memory may be touched between them. */
os_sigset process_signals_to_show(long number, const long args[6]);
void process_show_signals(os_sigset signals);
void process_hide_signals(os_sigset signals);

/* True in a child that borrows its parent's memory, and so the library's state, but has
 * descriptors of its own. */
bool process_in_vfork_child(void);

/* Registers the fork handlers, once; the constructor does so at the latest. */
void process_handle_forks(void);

/* Before a thread is started that will run the program's code. */
void process_note_thread(void);

#endif
