#include "store/disk/io.h"

#include <fcntl.h>
#include <string.h>

#include "base/config.h"
#include "stats/stats.h"
#include "store/disk/async.h"
#include "store/disk/mapped.h"
#include "store/disk/poll.h"
#include "store/disk/size_limit.h"

#define CACHE_WINDOW_PAGES ((8U << 20) / PAGE_BYTES)

void io_begin(struct io_batch *batch, bool write)
{
    batch->write = write;
    batch->request_count = batch->piece_count = 0;
}

uint16_t io_add(struct io_batch *batch, struct store_file *file, uint32_t index, void *data)
{
    struct io_request *request = batch->requests + batch->request_count;
    if (batch->request_count && request[-1].file == file &&
        request[-1].index + request[-1].pages == index) {
        request--;
    } else {
        *request = (struct io_request){
            .batch = batch, .file = file, .index = index, .first_piece = batch->piece_count};
        batch->request_count++;
    }
    struct iovec *const next = batch->pieces + batch->piece_count;
    if (request->pieces && (char *)next[-1].iov_base + next[-1].iov_len == data) {
        next[-1].iov_len += PAGE_BYTES;
    } else {
        *next = (struct iovec){data, PAGE_BYTES};
        batch->piece_count++;
        request->pieces++;
    }
    request->pages++;
    return (uint16_t)(request - batch->requests);
}

bool io_submit(struct io_batch *batch)
{
    if (config.tuning.batches)
        async_submit(batch);
    return batch->pending != 0;
}

static int read_piece(const struct store_file *file, int fd, struct iovec piece, uint64_t offset)
{
    /* Only a process that has an AIO context already, and so pays for one at its exit. */
    if (file->is_swap && file->direct && async_has_worked() && poll_read(fd, piece, offset))
        return 0;
    const long count = os_pread(fd, piece.iov_base, piece.iov_len, offset);
    if (count < 0)
        return (int)count;
    if (file->is_swap && (size_t)count < piece.iov_len)
        return -ENODATA;
    memset((char *)piece.iov_base + count, 0, piece.iov_len - (size_t)count);
    return 0;
}

static int move_pieces(const struct io_request *request, const struct iovec *pieces, int fd,
                       bool write)
{
    uint64_t offset = (uint64_t)request->index * PAGE_BYTES;
    const bool pending = write && size_limit_before_write();
    if (request->pieces > 1 && size_limit_checked(os_call(write ? SYS_pwritev : SYS_preadv, fd,
                                                          pieces, request->pieces, offset, 0),
                                                  pending) == (long)(request->pages * PAGE_BYTES))
        return 0;
    for (const struct iovec *piece = pieces; piece < pieces + request->pieces; piece++) {
        const int error =
            write ? (int)size_limit_checked(os_pwrite(fd, piece->iov_base, piece->iov_len, offset),
                                            pending)
                  : read_piece(request->file, fd, *piece, offset);
        if (error)
            return error;
        offset += piece->iov_len;
    }
    return 0;
}

static int write_mapped(const struct io_request *request, const struct iovec *pieces, int fd)
{
    const long writer = mapped_descriptor_for_writing(fd);
    if (writer < 0)
        return (int)writer;
    const int error = move_pieces(request, pieces, (int)writer, true);
    if (writer != fd)
        os_call(SYS_close, writer);
    return error;
}

bool io_lost_write(long error)
{
    return error == -EIO || error == -ENOSPC || error == -EDQUOT || error == -EROFS;
}

/* Without direct I/O, swapped pages would only move from our memory to the kernel's cache. The
 * calls are hints, but the kernel reports a failed write only once, and not every page has a
 * checksum to catch it. */
static void limit_page_cache(struct store_file *file, int fd, uint32_t pages)
{
    static _Atomic uint32_t traffic;
    if (atomic_fetch_add(&traffic, pages) + pages < CACHE_WINDOW_PAGES)
        return;
    traffic = 0;
    const long error =
        os_call(SYS_sync_file_range, fd, 0, 0,
                SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
    if (io_lost_write(error))
        file->lost_write = (int)error;
    os_call(SYS_fadvise64, fd, 0, 0, POSIX_FADV_DONTNEED);
}

static void finish(struct io_request *request, const struct iovec *pieces, bool write)
{
    struct store_file *const file = request->file;
    if (!request->done) {
        const int fd = fd_get(&file->fd);
        const bool direct = file->direct; /* another thread may be the first to give that up */
        request->error = write && !file->is_swap ? write_mapped(request, pieces, fd)
                                                 : move_pieces(request, pieces, fd, write);
        if (request->error == -EINVAL && direct) { /* it took the flag, but not our sizes */
            file->direct = os_call(SYS_fcntl, fd, F_SETFL, 0) < 0;
            request->error = move_pieces(request, pieces, fd, write);
        }
        if (file->is_swap && !file->direct && config.tuning.spares_cache)
            limit_page_cache(file, fd, request->pages);
        fd_put(&file->fd);
    }
    const uint64_t bytes = request->error ? 0 : request->pages * PAGE_BYTES;
    if (file->is_swap)
        *(write ? &stats->swap_write_bytes : &stats->swap_read_bytes) += bytes;
    else
        *(write ? &stats->file_write_bytes : &stats->file_read_bytes) += bytes;
}

void io_complete(struct io_batch *batch)
{
    if (batch->pending == 0 && (batch->request_count > 1 || !async_has_worked()))
        io_submit(batch);
    async_wait(batch);
    for (uint32_t i = 0; i < batch->request_count; i++)
        finish(&batch->requests[i], batch->pieces + batch->requests[i].first_piece, batch->write);
}

int io_move(struct store_file *file, uint32_t index, void *data, uint16_t pages, bool write)
{
    struct io_request request = {.file = file, .index = index, .pages = pages, .pieces = 1};
    finish(&request, &(struct iovec){data, pages * PAGE_BYTES}, write);
    return request.error;
}
