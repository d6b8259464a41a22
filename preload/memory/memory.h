/* The system calls that change the address space, applied to managed memory. */
#ifndef USERSWAP_PRELOAD_MEMORY_MEMORY_H
#define USERSWAP_PRELOAD_MEMORY_MEMORY_H

#include <stdbool.h>

/* Carries out mmap, munmap, mremap, mprotect, pkey_mprotect, madvise, mlock, mlock2, munlock,
 * mlockall, munlockall, msync, mincore, shmat, process_madvise or pkey_alloc, or prepares for an
 * ioctl, and stores the value or -errno. Returns false, having done nothing, if the call is another
 * one or has nothing to do with managed memory; the caller then makes it itself. Async-signal-safe;
 * errno is left alone. */
bool memory_syscall(long number, const long args[6], long *result);

#endif
