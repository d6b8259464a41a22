/* Managed memory that serves as a stack. The kernel cannot report a fault on a stack whose page is
 * missing, so such memory goes to keep_resident. */
#ifndef USERSWAP_PRELOAD_SIGNALS_STACKS_H
#define USERSWAP_PRELOAD_SIGNALS_STACKS_H

/* For a stack of which only the top is known. */
void stacks_keep_below(const void *top);

/* Before a function of libc's that saves the signal mask on the stack, while SIGSYS may be really
 * blocked. On a managed stack that call traps, so there this opens SIGSYS. */
void stacks_allow_trap(void);

/* Where this thread's alternate stack starts. A program may free that block without disabling the
 * stack, since it expects no more signals; a page fault would then write its frame there. */
extern _Thread_local const void *stacks_alternate __attribute__((visibility("hidden")));
void stacks_drop_alternate(void);

/* Once the last handler that used that stack has gone, the program may put the memory to another
 * use. The thread's spare then stands in, until there is such a handler again. */
void stacks_follow_handlers(void);

#endif
