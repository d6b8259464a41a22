/* Everything that copies or borrows the address space. */
#ifndef USERSWAP_PRELOAD_PROCESS_FORK_H
#define USERSWAP_PRELOAD_PROCESS_FORK_H

#include "guard/pins.h"
#include "signal/trap.h"

/* fork, clone or clone3 as a system call. Returns false if the child would not return here. */
bool fork_syscall(long number, const long args[6], long *result);

/* Whether no other thread can take a page fault under this process's signal actions. */
bool fork_is_alone(void);

/* Around a call whose child borrows our memory and suspends the caller. Signals are blocked in
 * between; a failure leaves `loan` NULL. fork_end_vfork gets the call's result, in the child too,
 * and returns it as libc would. */
struct vfork_state {
    struct trap_loan *loan;
    os_sigset mask;
};
struct vfork_state fork_begin_vfork(void);
pid_t fork_end_vfork(long result, struct vfork_state state);

/* A vfork child's exec leaves its pins here, for the parent to release. */
struct pins *fork_borrowed_pins(void);

/* True in a child that borrows its parent's memory, and so the library's state, but has
 * descriptors of its own. */
bool fork_in_vfork_child(void);

/* Registers the fork handlers, once; the constructor does so at the latest. */
void fork_install_handlers(void);

/* Before a thread is started that will run the program's code. */
void fork_note_thread(void);

/* Whether this thread holds the locks of a fork. */
bool fork_is_under_way(void);

#endif
