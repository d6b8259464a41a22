/* Alternate stacks of the library's, for threads that have none. A thread that runs on managed
 * memory can then be told of a fault in that very stack. The program is not shown them.
 * Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_PRELOAD_SIGNALS_SPARES_H
#define USERSWAP_PRELOAD_SIGNALS_SPARES_H

#include <signal.h>
#include <stdbool.h>

/* Makes this thread's spare the stack in `stack`, if that is disabled and one can be had. */
bool spares_fill_in(stack_t *stack);

/* The same for the thread's present alternate stack. */
void spares_provide(void);

bool spares_include(const stack_t *stack);

void spares_after_fork(void); /* in the child */

#endif
