/* RLIMIT_FSIZE. EFBIG comes with a SIGXFSZ, which is taken back unless the program's own was
 * pending. */
#ifndef USERSWAP_STORE_DISK_SIZE_LIMIT_H
#define USERSWAP_STORE_DISK_SIZE_LIMIT_H

#include <stdbool.h>

bool size_limit_signal_is_pending(void);

/* The same, but asks the kernel only once the limit has been seen to be set: by size_limit_look, or
 * by a failure. */
bool size_limit_before_write(void);
void size_limit_look(void);

/* Passes a write's result through. */
long size_limit_checked(long result, bool was_pending);

#endif
