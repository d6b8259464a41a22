#include "store/disk/poll.h"

#include <linux/aio_abi.h>
#include <signal.h>
#include <stdatomic.h>

#include "base/log.h"
#include "os/os.h"

enum {
    LONGEST_NS = 150000,
    DISPLACED_NS = 4 * LONGEST_NS, /* the thread has lost its processor to another */
    LONGEST_REST_BITS = 10,
};

/* A context is the address of this. */
struct ring {
    uint32_t id, size;
    _Atomic uint32_t head, tail;
};

static _Atomic bool taken; /* guards all below */
static aio_context_t context;
static bool unavailable;
static uint32_t rest;     /* reads to leave alone */
static uint32_t setbacks; /* each doubles the next rest */

static void spin(void)
{
    const struct ring *const ring = (const struct ring *)context;
    const uint64_t start_ns = os_now_ns();
    uint64_t spent_ns = 0;
    while (ring->head == ring->tail && spent_ns < LONGEST_NS) {
        cpu_relax();
        spent_ns = os_now_ns() - start_ns;
    }
    if (spent_ns < LONGEST_NS) {
        setbacks -= setbacks != 0;
        return;
    }
    setbacks = spent_ns > DISPLACED_NS ? LONGEST_REST_BITS : MIN(setbacks + 1, LONGEST_REST_BITS);
    rest = 1U << setbacks;
}

static bool read_and_spin(int fd, struct iovec piece, uint64_t offset)
{
    struct iocb block = {.aio_lio_opcode = IOCB_CMD_PREADV,
                         .aio_fildes = (uint32_t)fd,
                         .aio_buf = (uintptr_t)&piece,
                         .aio_nbytes = 1,
                         .aio_offset = (int64_t)offset};
    struct iocb *const address = &block;
    if (os_call(SYS_io_submit, context, 1, &address) != 1)
        return false;
    spin();
    struct io_event event = {0};
    for (long count = 0; count != 1;) {
        count = os_call(SYS_io_getevents, context, 1, 1, &event, 0);
        if (count < 0 && count != -EINTR) /* the kernel may still be writing to the buffer */
            log_fatal(SIGABRT, "cannot wait for the swap file: %s", log_error_text(count));
    }
    return event.res == (int64_t)piece.iov_len;
}

bool poll_read(int fd, struct iovec piece, uint64_t offset)
{
    if (piece.iov_len > 2 * PAGE_BYTES || atomic_exchange(&taken, true))
        return false;
    if (!context && !unavailable)
        unavailable = os_call(SYS_io_setup, 1, &context) < 0;
    const bool rests = unavailable || rest != 0;
    rest -= rest != 0;
    const bool done = !rests && read_and_spin(fd, piece, offset);
    taken = false;
    return done;
}

void poll_after_fork(void)
{
    context = 0;
    unavailable = false;
}
