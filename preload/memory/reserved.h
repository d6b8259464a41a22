/* Address space that a sleeping process reserves, as V8, the JVM and GHC do for their heaps. It is
 * the kernel's for now, but lies in the arena. What has been opened when the process wakes stays
 * the kernel's, and the pager gets the rest. Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_PRELOAD_MEMORY_RESERVED_H
#define USERSWAP_PRELOAD_MEMORY_RESERVED_H

#include <stdbool.h>
#include <stddef.h>

/* Private, anonymous and without access. NULL if it is to be the pager's instead. */
void *reserved_make(size_t size, int flags);

/* Goes before any other handling of a call on memory. It carries one out on reserved space and
 * returns true, or else hands that space over first if the call needs the pager. */
bool reserved_syscall(long number, const long args[6], long *result);

/* Outside pager_before_fork and pager_after_fork, with signals blocked. */
void reserved_before_fork(void);
void reserved_after_fork(void);

#endif
