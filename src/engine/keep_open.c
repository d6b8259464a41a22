#include "engine/keep_open.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <poll.h>

#include "base/config.h"
#include "base/log.h"
#include "engine/engine.h"
#include "os/lock.h"

enum outcome {
    UNTRIED,
    IN_TIME,
    TOO_LATE,
};

static struct lock lock = {
    .rank = LOCK_KEEP_OPEN}; /* held while trying, so that no other thread evicts meanwhile */
static _Atomic enum outcome outcome;

/* A ring keeps the files registered with it, and a mapping keeps the ring. Nothing is submitted. */
static bool hold_in_ring(struct own_fd *fd)
{
    uint64_t parameters[RING_PARAMETER_BYTES / sizeof(uint64_t)] = {0};
    const long ring = os_may_open() ? os_call(SYS_io_uring_setup, 1, parameters) : -EAGAIN;
    if (ring < 0)
        return false;
    const int32_t number = fd_get(fd);
    long result = os_call(SYS_io_uring_register, ring, RING_REGISTER_FILES, &number, 1);
    fd_put(fd);
    if (result >= 0)
        result =
            os_call(SYS_mmap, NULL, PAGE_BYTES, PROT_READ, MAP_SHARED, ring, RING_QUEUE_OFFSET);
    os_call(SYS_close, ring);
    if (result >= 0) /* a child that kept it would only delay its release */
        os_call(SYS_madvise, result, PAGE_BYTES, MADV_DONTFORK);
    return result >= 0;
}

/* So does a poll that never completes, but its context adds some 40 ms to the process's exit. */
static bool hold_in_poll(struct own_fd *fd)
{
    aio_context_t context = 0;
    if (os_call(SYS_io_setup, 1, &context) < 0)
        return false;
    struct iocb poll = {
        .aio_lio_opcode = IOCB_CMD_POLL, .aio_fildes = (uint32_t)fd_get(fd), .aio_buf = POLLIN};
    struct iocb *const address = &poll;
    const long accepted = os_call(SYS_io_submit, context, 1, &address);
    fd_put(fd);
    return accepted == 1;
}

void keep_open_start(bool close_is_wrapped)
{
    const bool needed = outcome != UNTRIED; /* by the parent, whose absent pages a child has */
    if (outcome != TOO_LATE)                /* a child inherits the unseen writes */
        outcome = UNTRIED;
    if (needed || !close_is_wrapped)
        keep_open_from_now();
}

static bool is_closed(struct own_fd *fd)
{
    const long result = os_call(SYS_fcntl, fd_get(fd), F_GETFD);
    fd_put(fd);
    return result == -EBADF;
}

static enum outcome hold(struct own_fd *fd)
{
    if (is_closed(fd)) {
        log_warning("the program has closed the library's descriptors: its memory stays resident");
        return TOO_LATE;
    }
    if (hold_in_ring(fd) || hold_in_poll(fd))
        return IN_TIME;
    static bool warned;
    const bool named = config.engine == ENGINE_UFFD;
    if (!warned && (named || os_may_open()))
        log_warning("neither io_uring nor AIO can keep the userfaultfd open, so %s; "
                    "USERSWAP_ENGINE=mprotect avoids that",
                    named ? "evicted pages would read as zeros if the program closed it"
                          : "memory stays resident for now");
    warned |= named || os_may_open();
    return named ? IN_TIME : UNTRIED;
}

bool keep_open_from_now(void)
{
    if (outcome == UNTRIED && !fd_table_is_ours())
        return true; /* a vfork child, which must leave it to its parent's next eviction */
    if (outcome == UNTRIED) {
        lock_acquire(&lock);
        if (outcome == UNTRIED)
            outcome = engine->descriptor ? hold(engine->descriptor) : IN_TIME;
        lock_release(&lock);
    }
    return outcome == IN_TIME;
}
