/* mlockall and munlockall, which return what the system calls would. */
#ifndef USERSWAP_PRELOAD_MEMORY_LOCK_ALL_H
#define USERSWAP_PRELOAD_MEMORY_LOCK_ALL_H

#include <stdbool.h>

long memory_lock_all(int flags);
long memory_unlock_all(void);

/* Whether mlockall is in force, in which case new memory is left to the kernel. */
bool memory_is_all_locked(void);

/* The program has made a mapping that looks like the library's own. */
void memory_note_unreserved(void);

#endif
