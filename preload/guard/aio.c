#include "guard/aio.h"

#include <linux/aio_abi.h>
#include <string.h>

#include "guard/spans.h"
#include "os/lock.h"

#define BUCKET_COUNT 256
#define REQUESTS_PER_BLOCK 256

/* All that an event says about the request it belongs to. */
struct key {
    uint64_t context, control, data;
};

/* Requests in flight under one key cannot be told apart, so the last event releases them all. */
struct request {
    struct request *next;
    struct key key;
    size_t in_flight;
    struct pins pins;
};

/* The lock guards everything here, and comes before the pager's. */
static struct lock lock = {.rank = LOCK_GUARD_AIO};
static struct request *buckets[BUCKET_COUNT] BULKY;
static struct request *unused;
static bool is_in_use;

/* The link that leads to the request, or the end of its chain. */
static struct request **find(struct key key)
{
    const uint64_t hash = (key.control ^ key.data << 7) * 0x9e3779b97f4a7c15;
    struct request **link = &buckets[(hash >> 32) % BUCKET_COUNT];
    while (*link && memcmp(&(*link)->key, &key, sizeof key) != 0)
        link = &(*link)->next;
    return link;
}

static struct request *find_or_add(struct key key)
{
    struct request **const link = find(key);
    if (*link)
        return *link;
    if (!unused) {
        is_in_use = true;
        unused = os_alloc(REQUESTS_PER_BLOCK * sizeof *unused);
        for (size_t i = 0; unused && i + 1 < REQUESTS_PER_BLOCK; i++)
            unused[i].next = &unused[i + 1];
    }
    *link = unused;
    if (*link) {
        unused = unused->next;
        **link = (struct request){.key = key};
    }
    return *link;
}

static void retire(struct request **link)
{
    struct request *const request = *link;
    pins_release(&request->pins);
    *link = request->next;
    request->next = unused;
    unused = request;
}

static void complete(struct key key)
{
    struct request **const link = find(key);
    if (*link && --(*link)->in_flight == 0)
        retire(link);
}

static struct key key_of(const struct call *call, const struct iocb *control)
{
    return (struct key){(uint64_t)call->args[0], (uintptr_t)control, control->aio_data};
}

/* Returns false for lack of memory. */
static bool admit(struct call *call, const struct iocb *control)
{
    struct request *const request = find_or_add(key_of(call, control));
    if (!request)
        return false;
    request->in_flight++;
    const uint16_t operation = control->aio_lio_opcode;
    const bool reads = operation == IOCB_CMD_PREAD || operation == IOCB_CMD_PREADV;
    const struct iovec single = {(void *)control->aio_buf, control->aio_nbytes};
    const struct iovec *vector = &single;
    size_t count = operation == IOCB_CMD_PREAD || operation == IOCB_CMD_PWRITE;
    if ((operation == IOCB_CMD_PREADV || operation == IOCB_CMD_PWRITEV) &&
        spans_pin_vector(call, single.iov_base, single.iov_len)) {
        vector = single.iov_base;
        count = single.iov_len;
    }
    for (size_t i = 0; i < count; i++)
        pins_add(&request->pins, vector[i].iov_base, vector[i].iov_len,
                 reads ? ACCESS_WRITE : ACCESS_READ);
    return true;
}

/* Returns how many may go to the kernel, which takes a list as far as its first bad entry. */
static size_t admit_all(struct call *call, struct iocb *const *list, size_t count, long *error)
{
    const bool all_readable = call_pin_readable(call, list, count * sizeof(struct iocb *));
    for (size_t i = 0; i < count; i++) {
        *error = -EFAULT;
        if (!all_readable && !pins_readable(&list[i], sizeof(struct iocb *)))
            return i;
        call_pin(call, list[i], sizeof *list[i], ACCESS_WRITE);
        if (!pins_readable(list[i], sizeof *list[i]))
            return i;
        *error = -EAGAIN;
        if (!admit(call, list[i]))
            return i;
    }
    return count;
}

/* Signals stay blocked throughout, as nothing in it waits for one. */
static long submit(struct call *call)
{
    const long most = 65536;
    struct iocb *const *const list = (struct iocb *const *)call->args[2];
    if (call->args[1] <= 0)
        return call_issue(call);
    call_block_signals(call);
    long result = 0;
    lock_acquire(&lock);
    const size_t count = admit_all(call, list, (size_t)MIN(call->args[1], most), &result);
    lock_release(&lock);
    if (count > 0)
        result = cpu_syscall(SYS_io_submit, call->args[0], (long)count, (long)list, 0, 0, 0);
    lock_acquire(&lock);
    for (size_t i = (size_t)MAX(result, 0); i < count; i++)
        complete(key_of(call, list[i]));
    lock_release(&lock);
    return result;
}

static void collect(uint64_t context, const struct io_event *events, long count)
{
    for (long i = 0; i < count; i++)
        complete((struct key){context, events[i].obj, events[i].data});
}

/* io_destroy has waited for whatever was in flight. */
static void drop_context(uint64_t context)
{
    for (size_t i = 0; i < BUCKET_COUNT; i++) {
        for (struct request **link = &buckets[i]; *link;) {
            if ((*link)->key.context == context)
                retire(link);
            else
                link = &(*link)->next;
        }
    }
}

long aio_run(struct call *call)
{
    if (call->number == SYS_io_submit)
        return submit(call);
    spans_pin(call, 0);
    const long result = call_issue(call);
    if (result < 0)
        return result;
    call_block_signals(call);
    lock_acquire(&lock);
    if (call->number == SYS_io_destroy)
        drop_context((uint64_t)call->args[0]);
    else
        collect((uint64_t)call->args[0], (const struct io_event *)call->args[3], result);
    lock_release(&lock);
    return result;
}

/* Another thread may have been changing the lists, so their memory is not reused. */
void aio_after_fork(void)
{
    lock_reset(&lock);
    unused = NULL;
    if (is_in_use)
        memset(buckets, 0, sizeof buckets);
}
