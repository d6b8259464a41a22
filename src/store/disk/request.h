/* Reads and writes of files, gathered so that neighbours share a request. */
#ifndef USERSWAP_STORE_DISK_REQUEST_H
#define USERSWAP_STORE_DISK_REQUEST_H

#include <sys/uio.h>

#include "os/os.h"
#include "store/disk/file.h"

#define IO_BATCH_PAGES CHUNK_PAGES

/* Consecutive pages of one file. */
struct io_request {
    struct io_batch *batch;
    struct store_file *file;
    uint32_t index;
    uint16_t pages;
    uint16_t first_piece, pieces;
    bool done;
    int error;
};

struct io_batch {
    bool write;
    uint16_t request_count, piece_count;
    _Atomic uint32_t pending;
    struct io_request requests[IO_BATCH_PAGES];
    struct iovec pieces[IO_BATCH_PAGES];
};

#endif
