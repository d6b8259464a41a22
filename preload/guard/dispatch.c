#include "guard/dispatch.h"

#include <string.h>
#include <unistd.h>

#include "guard/aio.h"
#include "guard/payload.h"
#include "guard/signalfd.h"
#include "guard/spans.h"
#include "guard/state.h"
#include "pager/pager.h"
#include "shim/objects.h"
#include "shim/shim.h"
#include "shim/sleep.h"

#define PINNED_EVENT_BYTES ((size_t)256 << 10)

static struct extent libc;

/* Threads may wait in their thousands, so they pin nothing unless pages keep going away. */
static long run_repeatable(struct call *call)
{
    long result = call_issue(call);
    for (int attempt = 0; result == -EFAULT && attempt < 3; attempt++) {
        spans_pin(call, 0);
        if (attempt < 2)
            call_unpin(call, 0);
        result = call_issue(call);
    }
    return result;
}

/* One message at a time, since each needs a copy of its own. */
static long send_zero_copy_batch(struct call *batch)
{
    struct mmsghdr *const messages = (struct mmsghdr *)batch->args[1];
    const size_t count = MIN((uint32_t)batch->args[2], UIO_MAXIOV);
    call_pin(batch, messages, count * sizeof *messages, ACCESS_WRITE);
    call_restore_signals(batch);
    for (size_t i = 0; i < count; i++) {
        struct call one = {
            .number = SYS_sendmsg,
            .args = {batch->args[0], (long)&messages[i].msg_hdr, batch->args[3]},
            .cancels = batch->cancels,
        };
        one.row = systable_find(one.number, one.args);
        const long sent = call_run(&one, payload_run);
        if (sent < 0)
            return i > 0 ? (long)i : sent;
        messages[i].msg_len = (unsigned)sent;
        size_t size = 0;
        for (size_t k = 0; k < messages[i].msg_hdr.msg_iovlen; k++)
            size += messages[i].msg_hdr.msg_iov[k].iov_len;
        if ((size_t)sent < size)
            return (long)i + 1;
    }
    return (long)count;
}

/* A call that waits with a large array would keep all of it resident, so the kernel gets pages that
 * cost nothing until it fills them. */
static long run_for_events(struct call *call)
{
    const struct span *const room = &call->row->spans[0];
    char *const array = (char *)call->args[room->arg];
    const size_t size = (size_t)MAX((int)call->args[room->count], 0) * room->size;
    if (size > MIN(pager_pin_budget(), PINNED_EVENT_BYTES) &&
        pager_accessible(array, size, ACCESS_WRITE) == size) {
        call_block_signals(call);
        call->bounce_size = size;
        call->bounce = os_alloc(size);
    }
    spans_pin(call, call->bounce ? 1 : 0);
    if (!call->bounce)
        return call_issue(call);
    call->args[room->arg] = (long)call->bounce;
    const long count = call_issue(call);
    if (count > 0 && call->bounce) {
        call_pin(call, array, (size_t)count * room->size, ACCESS_WRITE);
        memcpy(array, call->bounce, (size_t)count * room->size);
    }
    return count;
}

/* Only a trapped call has not been offered to them yet. */
static bool delegate(struct call *call, long *result)
{
    if (!call->trapped || !(call->row->flags & (MEMORY | PROCESS)))
        return false;
    call_restore_signals(call);
    return dispatch_elsewhere(call, result);
}

long dispatch_call(struct call *call)
{
    const unsigned flags = call->row->flags;
    long result = 0;
    if (flags & PAYLOAD)
        return payload_run(call);
    if (flags & REPEATABLE)
        return run_repeatable(call);
    if (flags & EVENTS)
        return run_for_events(call);
    if (flags & UNPAGEABLE)
        return -ENOSYS;
    if (flags & AIO)
        return aio_run(call);
    if (call->number == SYS_sendmmsg && (call->args[3] & MSG_ZEROCOPY))
        return send_zero_copy_batch(call);
    if (delegate(call, &result))
        return result;
    spans_pin(call, 0);
    return call_issue(call);
}

static long call_function(void *function, const long args[6])
{
    if (!function)
        return shim_result(-ENOSYS);
    return ((libc_function *)function)(args[0], args[1], args[2], args[3], args[4], args[5]);
}

struct wrapped_call {
    struct call call;
    void *next;
    const long *given;
    bool exact;
};

static long pin_around(struct call *call)
{
    const struct wrapped_call *const wrapped = (const struct wrapped_call *)call;
    /* Holding the limit is worth skipping another library's wrapper. */
    if (wrapped->exact && (call->row->flags & PAYLOAD) && payload_is_large(call))
        return shim_result(payload_run(call));
    spans_pin(call, 0);
    call_restore_signals(call);
    return call_function(wrapped->next, wrapped->given);
}

/* Kept out of line, so that a call on unmanaged memory does not pay for the frame. */
__attribute__((noinline)) static long
guard(void *next, const long given[6], const struct call_row *row, const long args[6], bool exact)
{
    const bool trap_will_do = guard_has_filter() && !systable_hides(row);
    const bool next_is_libc = extent_contains(&libc, next) || annexes_contain(next);
    const bool direct = exact && (row->flags & EXACT) && next_is_libc;
    if (!direct && trap_will_do)
        return call_function(next, given);
    struct wrapped_call wrapped = {
        .call = {.row = row,
                 .number = row->number,
                 .cancels = row->flags & CANCELS,
                 .borrowed = !direct},
        .next = next,
        .given = given,
        .exact = exact,
    };
    memcpy(wrapped.call.args, args, sizeof wrapped.call.args);
    if (direct)
        return shim_result(call_run(&wrapped.call, dispatch_call));
    return call_run(&wrapped.call, pin_around);
}

long dispatch_wrapped(void *next, const long given[6], long number, const long args[6], bool exact)
{
    sleep_before_call(number, args);
    if (!next && exact) /* an older glibc lacks the name, but dlsym finds ours */
        return syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]);
    const struct call_row *const row = guard_started() ? systable_find(number, args) : NULL;
    if (row && (systable_concerns(row, args) || signalfd_to_show(number, args)))
        return guard(next, given, row, args, exact);
    return call_function(next, given);
}

/* A wrapper must know whether making the call itself would skip another library, like fakeroot. */
__attribute__((constructor(102))) static void start(void)
{
    libc = object_of_libc().whole;
}
