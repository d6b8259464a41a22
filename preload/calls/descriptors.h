/* To the program, the library's own descriptors are not open: it cannot close or copy them, and
 * may take their numbers. */
#ifndef USERSWAP_PRELOAD_CALLS_DESCRIPTORS_H
#define USERSWAP_PRELOAD_CALLS_DESCRIPTORS_H

#include <stdbool.h>

/* Carries out close, close_range, dup, dup2, dup3, fcntl or fstat where one of ours is involved,
 * and stores the value or -errno. Returns false if the caller is to make the call itself.
 * Async-signal-safe; errno is left alone. */
bool descriptors_syscall(long number, const long args[6], long *result);

#endif
