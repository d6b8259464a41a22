#include "guard/payload.h"

#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>

#include "guard/spans.h"
#include "pager/pager.h"
#include "shim/plots.h"

#define MOST_BYTES ((size_t)0x7ffff000) /* the kernel moves no more in one call */
#define WINDOW_SEGMENTS 16

/* A place in the payload's vector. */
struct cursor {
    size_t index, offset;
};

struct window {
    struct iovec segments[WINDOW_SEGMENTS];
    size_t count, size;
};

static enum access data_access(const struct payload *payload)
{
    return payload->reads ? ACCESS_WRITE : ACCESS_READ;
}

/* Up to `most` bytes of one segment; none at the end of the vector. */
static struct iovec take(const struct payload *payload, struct cursor *cursor, size_t most)
{
    for (; cursor->index < payload->count; cursor->index++, cursor->offset = 0) {
        const struct iovec whole = payload->vector[cursor->index];
        if (cursor->offset < whole.iov_len) {
            const struct iovec part = {(char *)whole.iov_base + cursor->offset,
                                       MIN(whole.iov_len - cursor->offset, most)};
            cursor->offset += part.iov_len;
            return part;
        }
    }
    return (struct iovec){NULL, 0};
}

static void fill_window(const struct payload *payload, struct cursor *cursor, size_t most,
                        struct window *window)
{
    window->count = window->size = 0;
    while (window->count < WINDOW_SEGMENTS && window->size < most) {
        const struct iovec part = take(payload, cursor, most - window->size);
        if (part.iov_len == 0)
            return;
        window->segments[window->count++] = part;
        window->size += part.iov_len;
    }
}

/* The program's call, on other segments and `done` bytes further on. */
static long issue_on(const struct payload *payload, struct iovec *segments, size_t count,
                     size_t done)
{
    struct call *const call = payload->call;
    const struct span *const data = &call->row->spans[0];
    struct msghdr header = {0};
    long args[6];
    memcpy(args, call->args, sizeof args);
    if (payload->header) {
        header = *payload->header;
        header.msg_iov = segments;
        header.msg_iovlen = count;
        args[data->arg] = (long)&header;
    } else {
        args[data->arg] = (long)(data->kind == SPAN_VECTOR ? segments : segments->iov_base);
        args[data->count] = (long)(data->kind == SPAN_VECTOR ? count : segments->iov_len);
    }
    if ((call->row->flags & AT_OFFSET) && args[3] >= 0)
        args[3] = (long)((size_t)args[3] + done);
    const long result = call_issue_other(call, call->number, args, call->row->flags);
    if (payload->header && payload->reads && result >= 0) {
        payload->header->msg_namelen = header.msg_namelen;
        payload->header->msg_controllen = header.msg_controllen;
        payload->header->msg_flags = header.msg_flags;
    }
    return result;
}

/* The address and the control data went with the first piece. A call that has sent something
 * raises no SIGPIPE. */
static long continue_socket(const struct payload *payload, const struct plan *plan,
                            struct window *window)
{
    struct msghdr header = {.msg_iov = window->segments, .msg_iovlen = window->count};
    int flags = payload->msg_flags;
    if (!payload->reads)
        flags = (flags & ~MSG_FASTOPEN) | MSG_NOSIGNAL;
    if (plan->sequel == SEQUEL_IF_DATA)
        flags |= MSG_DONTWAIT;
    const long args[6] = {payload->fd, (long)&header, flags};
    return call_issue_other(payload->call, payload->reads ? SYS_recvmsg : SYS_sendmsg, args, 0);
}

static bool has_data(int fd)
{
    int count = 0;
    return os_call(SYS_ioctl, fd, FIONREAD, &count) != 0 || count > 0;
}

static bool may_go_on(const struct payload *payload, enum sequel sequel)
{
    struct pollfd state = {.fd = payload->fd, .events = POLLOUT};
    const long wait_args[6] = {(long)&state, 1};
    switch (sequel) {
    case SEQUEL_IF_DATA:
        return has_data(payload->fd);
    case SEQUEL_IF_SOUND:
        /* Notices on the error queue raise POLLERR too, but do not hang the socket up. */
        return os_poll(&state) <= 0 ||
               (state.revents & (POLLERR | POLLHUP)) != (POLLERR | POLLHUP) ||
               (payload->reads && has_data(payload->fd));
    case SEQUEL_ON_ROOM:
        /* A signal ends a write that has begun, where SA_RESTART would resume a fresh one. */
        return call_issue_other(payload->call, SYS_ppoll, wait_args, 0) != -EINTR;
    default:
        return true;
    }
}

static long run_pieces(const struct payload *payload, const struct plan *plan)
{
    struct call *const call = payload->call;
    const size_t keep = call->pins.count;
    struct cursor cursor = {0, 0};
    struct window window;
    size_t done = 0;
    do {
        const size_t piece = plan->piece + (done == 0 ? plan->head : 0);
        fill_window(payload, &cursor, MIN(piece, plan->total - done), &window);
        if (window.size == 0)
            break;
        spans_pin_buffers(call, window.segments, window.count, data_access(payload));
        const long moved = done > 0 && plan->socket
                               ? continue_socket(payload, plan, &window)
                               : issue_on(payload, window.segments, window.count, done);
        call_unpin(call, keep);
        if (moved < 0)
            return done > 0 ? (long)done : moved;
        done += (size_t)moved;
        if ((size_t)moved < window.size)
            break;
    } while (done < plan->total && may_go_on(payload, plan->sequel));
    return (long)done;
}

static long run_whole(const struct payload *payload)
{
    spans_pin_buffers(payload->call, payload->vector, payload->count, data_access(payload));
    return call_issue(payload->call);
}

/* The buffers are to be copied here, where a bad one would crash and not just fail. */
static bool can_copy(const struct payload *payload, size_t size)
{
    struct cursor cursor = {0, 0};
    for (struct iovec part; size > 0 && (part = take(payload, &cursor, size)).iov_len > 0;) {
        const bool managed = arena_contains(part.iov_base) && !plots_cover(part.iov_base, 1);
        if (managed
                ? pager_accessible(part.iov_base, part.iov_len, data_access(payload)) < part.iov_len
                : !pins_readable(part.iov_base, part.iov_len))
            return false;
        size -= part.iov_len;
    }
    return true;
}

static void copy_bounce(const struct payload *payload, char *bounce, size_t size)
{
    struct call *const call = payload->call;
    const size_t keep = call->pins.count;
    struct cursor cursor = {0, 0};
    while (size > 0) {
        const struct iovec part = take(payload, &cursor, MIN(size, pager_pin_budget()));
        if (part.iov_len == 0)
            return;
        call_pin(call, part.iov_base, part.iov_len, data_access(payload));
        if (payload->reads)
            memcpy(part.iov_base, bounce, part.iov_len);
        else
            memcpy(bounce, part.iov_base, part.iov_len);
        call_unpin(call, keep);
        bounce += part.iov_len;
        size -= part.iov_len;
    }
}

static long run_bounced(const struct payload *payload, size_t size)
{
    struct call *const call = payload->call;
    if (!can_copy(payload, size))
        return run_whole(payload);
    call_block_signals(call);
    call->bounce_size = size;
    call->bounce = os_alloc(size);
    if (!call->bounce)
        return payload->reads ? run_whole(payload) : -ENOMEM;
    struct iovec bounce = {call->bounce, size};
    if (!payload->reads)
        copy_bounce(payload, bounce.iov_base, size);
    const long result = issue_on(payload, &bounce, 1, 0);
    if (payload->reads && result > 0 && call->bounce)
        copy_bounce(payload, bounce.iov_base, MIN((size_t)result, size));
    return result;
}

/* These two return false for a call that the kernel will turn down before it moves anything. */
static bool find_data(struct payload *payload)
{
    struct call *const call = payload->call;
    const struct span *const data = &call->row->spans[0];
    void *const pointer = (void *)call->args[data->arg];
    if (call->row->flags & MSG_FLAGS)
        payload->msg_flags = (int)call->args[data->kind == SPAN_MESSAGE ? 2 : 3];
    if (data->kind == SPAN_MESSAGE) {
        payload->header = pointer;
        if (!spans_pin_header(call, pointer, data_access(payload)))
            return false;
        payload->vector = payload->header->msg_iov;
        payload->count = payload->header->msg_iovlen;
        return true;
    }
    if (data->kind == SPAN_VECTOR) {
        payload->vector = pointer;
        payload->count = (uint32_t)call->args[data->count];
        return spans_pin_vector(call, pointer, payload->count);
    }
    struct iovec *const single = &payload->single;
    *single = (struct iovec){pointer, (size_t)call->args[data->count]};
    if ((call->row->flags & MSG_FLAGS) || call->number == SYS_getrandom)
        single->iov_len = MIN(single->iov_len, MOST_BYTES); /* these trim it before they check */
    payload->vector = single;
    payload->count = 1;
    return true;
}

static bool measure(struct payload *payload)
{
    for (size_t i = 0; i < payload->count; i++) {
        const struct iovec part = payload->vector[i];
        const bool managed = arena_contains(part.iov_base);
        if (part.iov_len > (managed ? ADDRESS_END - untagged(part.iov_base) : SSIZE_MAX))
            return false;
        const size_t size = MIN(part.iov_len, MOST_BYTES - payload->total);
        payload->total += size;
        payload->managed += managed ? size : 0;
    }
    return true;
}

static bool describe(struct payload *payload, struct call *call)
{
    *payload = (struct payload){
        .call = call,
        .fd = (int)call->args[0],
        .reads = call->row->spans[0].written,
    };
    return find_data(payload) && measure(payload);
}

bool payload_is_large(struct call *call)
{
    struct payload payload;
    return describe(&payload, call) && payload.managed > pager_pin_budget();
}

long payload_run(struct call *call)
{
    struct payload payload;
    spans_pin(call, 1);
    if (!describe(&payload, call))
        return call_issue(call);
    const struct plan plan = payload_plan(&payload);
    if (plan.method == METHOD_PIECES)
        return run_pieces(&payload, &plan);
    if (plan.method == METHOD_BOUNCE)
        return run_bounced(&payload, plan.total);
    const long result = plan.method == METHOD_BARE ? call_issue(call) : -EFAULT;
    return result == -EFAULT ? run_whole(&payload) : result;
}
