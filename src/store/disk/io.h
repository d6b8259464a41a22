/* Carrying requests out. Whatever asynchronous I/O did not finish is done here, in full. */
#ifndef USERSWAP_STORE_DISK_IO_H
#define USERSWAP_STORE_DISK_IO_H

#include "store/disk/request.h"

void io_begin(struct io_batch *batch, bool write);

/* Adds one page, and returns the number of the request that will carry it. */
uint16_t io_add(struct io_batch *batch, struct store_file *file, uint32_t index, void *data);

/* Starts what it can without waiting. Returns whether anything is now under way. */
bool io_submit(struct io_batch *batch);

/* Completes every request, submitted or not, and sets its `error`. Any one thread may do so. */
void io_complete(struct io_batch *batch);

/* Moves consecutive pages and waits for them. */
int io_move(struct store_file *file, uint32_t index, void *data, uint16_t pages, bool write);

/* Whether that result of waiting for a file's cache means that some of it was not written. */
bool io_lost_write(long error);

#endif
