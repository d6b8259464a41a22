/* A fast disk answers a small read in not much more time than it takes to put a thread to sleep and
 * wake it. So one thread at a time waits for such a read on the processor, for as long as the disk
 * is that fast and nothing else wants the processor. */
#ifndef USERSWAP_STORE_DISK_POLL_H
#define USERSWAP_STORE_DISK_POLL_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

/* From a file that is open for direct I/O. If it returns false, the caller reads as usual. */
bool poll_read(int fd, struct iovec piece, uint64_t offset);

void poll_after_fork(void); /* in the child */

#endif
