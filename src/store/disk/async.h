/* Linux native AIO, which overlaps direct I/O with the program's work and needs no thread. It is
 * only ever a shortcut: a request that it refuses, fails or cuts short stays not `done`. */
#ifndef USERSWAP_STORE_DISK_ASYNC_H
#define USERSWAP_STORE_DISK_ASYNC_H

#include "store/disk/request.h"

void async_submit(struct io_batch *batch);
void async_wait(struct io_batch *batch);

bool async_has_worked(void);
void async_after_fork(void); /* in the child */

#endif
