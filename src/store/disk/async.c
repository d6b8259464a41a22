#include "store/disk/async.h"

#include <linux/aio_abi.h>
#include <signal.h>

#include "base/log.h"
#include "os/forever.h"
#include "os/lock.h"
#include "store/disk/size_limit.h"

enum {
    RING_EVENTS = 256,
    GROUP = 64,
};

/* A process that has a context takes some 40 ms longer to exit, so it gets one only after about
 * that much waiting for the disk. A request costs what a few pages do. */
#ifdef USERSWAP_INJECT
#define WARM_UP_PAGES 1 /* so that short scenarios meet faults in this path too */
#else
#define WARM_UP_PAGES 8192
#endif
#define PAGES_FOR_A_REQUEST 8

/* Too large for a signal stack, and not to be shared while io_submit runs. */
struct group {
    struct iocb blocks[GROUP];
    struct iocb *addresses[GROUP];
    struct group *next;
};

static struct lock setup_lock = {.rank = LOCK_AIO_SETUP};
static aio_context_t context;      /* set once, under setup_lock */
static bool unavailable;           /* setup_lock */
static struct group *spare_groups; /* setup_lock */
static struct lock collect_lock = {
    .rank = LOCK_AIO_COLLECT};      /* held by the one thread that collects for everyone */
static _Atomic uint32_t collection; /* changes after each collection */
static _Atomic uint32_t sleepers;
static _Atomic bool ever_worked;
static _Atomic uint32_t warmth; /* pages moved without a context */

bool async_has_worked(void)
{
    return ever_worked;
}

static bool is_warm(const struct io_batch *batch)
{
    for (uint32_t i = 0; warmth < WARM_UP_PAGES && i < batch->request_count; i++)
        warmth += batch->requests[i].pages + PAGES_FOR_A_REQUEST;
    return warmth >= WARM_UP_PAGES;
}

static struct group *take_group(void)
{
    lock_acquire(&setup_lock);
    if (!context && !unavailable)
        unavailable = os_call(SYS_io_setup, RING_EVENTS, &context) < 0;
    struct group *group = unavailable ? NULL : spare_groups;
    if (group)
        spare_groups = group->next;
    else if (!unavailable)
        group = os_alloc_forever(sizeof *group);
    lock_release(&setup_lock);
    return group;
}

static void return_group(struct group *group)
{
    lock_acquire(&setup_lock);
    group->next = spare_groups;
    spare_groups = group;
    lock_release(&setup_lock);
}

static bool submit_group(struct io_request *requests, uint32_t count, struct group *group)
{
    struct io_batch *const batch = requests->batch;
    for (uint32_t i = 0; i < count; i++) {
        group->blocks[i] = (struct iocb){
            .aio_data = (uintptr_t)&requests[i],
            .aio_lio_opcode = batch->write ? IOCB_CMD_PWRITEV : IOCB_CMD_PREADV,
            .aio_fildes = (uint32_t)fd_get(&requests[i].file->fd),
            .aio_buf = (uintptr_t)&batch->pieces[requests[i].first_piece],
            .aio_nbytes = requests[i].pieces,
            .aio_offset = (int64_t)(requests[i].index * PAGE_BYTES),
        };
        group->addresses[i] = &group->blocks[i];
    }
    batch->pending += count;
    const long accepted = os_call(SYS_io_submit, context, count, group->addresses);
    batch->pending -= count - (uint32_t)MAX(accepted, 0);
    for (uint32_t i = 0; i < count; i++)
        fd_put(&requests[i].file->fd);
    if (accepted > 0)
        ever_worked = true;
    return accepted == count;
}

/* RLIMIT_FSIZE may have been lowered since the file grew. The results tell whose signal it is. */
static void take_back_signal(struct io_batch *batch)
{
    async_wait(batch);
    for (uint32_t i = 0; i < batch->request_count; i++) {
        if (size_limit_checked(batch->requests[i].error, false) == -EFBIG)
            return;
    }
}

void async_submit(struct io_batch *batch)
{
    for (uint32_t i = 0; i < batch->request_count; i++) {
        if (!batch->requests[i].file->direct || batch->requests[i].done)
            return;
    }
    struct group *const group = batch->request_count && is_warm(batch) ? take_group() : NULL;
    if (!group)
        return;
    const bool was_pending = batch->write && size_limit_before_write();
    for (uint32_t i = 0; i < batch->request_count; i += GROUP) {
        if (!submit_group(batch->requests + i, MIN(GROUP, batch->request_count - i), group))
            break;
    }
    return_group(group);
    if (batch->write && !was_pending && size_limit_signal_is_pending())
        take_back_signal(batch);
}

static void collect(void)
{
    static struct io_event events[GROUP]; /* collect_lock */
    const long count = os_call(SYS_io_getevents, context, 1, GROUP, events, 0);
    if (count < 0 && count != -EINTR) /* the kernel may still be writing to our buffers */
        log_fatal(SIGABRT, "cannot wait for the swap file: %s", log_error_text(count));
    for (long i = 0; i < count; i++) {
        struct io_request *const request = (struct io_request *)events[i].data;
        request->done = events[i].res == (int64_t)(request->pages * PAGE_BYTES);
        request->error = events[i].res == -EFBIG ? -EFBIG : 0;
        request->batch->pending--;
    }
}

void async_wait(struct io_batch *batch)
{
    for (uint32_t seen = collection; batch->pending != 0; seen = collection) {
        if (!lock_try(&collect_lock)) {
            sleepers++;
            futex_wait(&collection, seen);
            sleepers--;
            continue;
        }
        if (batch->pending != 0)
            collect();
        lock_release(&collect_lock);
        collection++;
        if (sleepers != 0)
            futex_wake_all(&collection);
    }
}

void async_after_fork(void)
{
    context = 0;
    unavailable = false;
    ever_worked = false;
    warmth = 0;
}
