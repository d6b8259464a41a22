/* Memory that a sleeping process maps once it is no longer small, and address space that it
 * reserves, as V8, the JVM and GHC do for their heaps. Both are the kernel's, but lie in the arena.
 * At the waking the pager gets what has not been opened. It can take the rest only in a forked
 * child, where no call is using it (process/heir.h). Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_MEMORY_ASLEEP_H
#define USERSWAP_MEMORY_ASLEEP_H

#include <stdbool.h>
#include <stddef.h>

/* Whether asleep_map may be tried. */
bool asleep_can_map(void);

/* Private and anonymous. After NULL it is the pager's turn if the sleep has ended; if not, there is
 * no address space for it. */
void *asleep_map(const void *hint, size_t size, size_t alignment, int prot, int flags);

/* Goes before any other handling of a call on memory. It carries one out on that memory and returns
 * true, or else hands reserved space over first if the call needs the pager. */
bool asleep_syscall(long number, const long args[6], long *result);

/* In the child, with the plots unlocked. */
void asleep_after_fork(void);

#endif
