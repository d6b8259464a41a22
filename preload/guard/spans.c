#include "guard/spans.h"

#include <limits.h>
#include <linux/fiemap.h>
#include <linux/filter.h>
#include <linux/userfaultfd.h>
#include <net/if.h>
#include <scsi/sg.h>
#include <string.h>

#include "guard/keep.h"
#include "pager/pager.h"
#include "signal/trap.h"

#define MOST_ROOM ((size_t)64 << 10)
#define MOST_WAITERS 128

/* A structure that says where an array is and how long. */
struct shape_row {
    uint8_t size;
    uint8_t pointer;            /* its offset; if that is `size`, the array follows the structure */
    uint8_t count, count_width; /* without a count there is one item */
    uint16_t item;
};

struct attribute_args {
    uint64_t value;
    uint32_t size, flags;
};

struct waiter {
    uint64_t value;
    const void *word;
    uint32_t flags, reserved;
};

#define SHAPE(type, pointer, count, item)                                                          \
    {                                                                                              \
        sizeof(type), offsetof(type, pointer), offsetof(type, count), sizeof((type *)0)->count,    \
            item                                                                                   \
    }

static const struct shape_row shapes[] = {
    [SHAPE_FILTER] = SHAPE(struct sock_fprog, filter, len, sizeof(struct sock_filter)),
    [SHAPE_INTERFACES] = SHAPE(struct ifconf, ifc_ifcu, ifc_len, 1),
    [SHAPE_INTERFACE_DATA] = {sizeof(struct ifreq), offsetof(struct ifreq, ifr_ifru), 0, 0, 32768},
    [SHAPE_ATTRIBUTE] = SHAPE(struct attribute_args, value, size, 1),
    [SHAPE_IOVEC] = SHAPE(struct iovec, iov_base, iov_len, 1),
    [SHAPE_EXTENTS] =
        SHAPE(struct fiemap, fm_extents, fm_extent_count, sizeof(struct fiemap_extent)),
    [SHAPE_SCSI_DATA] = SHAPE(struct sg_io_hdr, dxferp, dxfer_len, 1),
    [SHAPE_SCSI_COMMAND] = SHAPE(struct sg_io_hdr, cmdp, cmd_len, 1),
    [SHAPE_SCSI_SENSE] = SHAPE(struct sg_io_hdr, sbp, mx_sb_len, 1),
    [SHAPE_PAGES_TO_COPY] = SHAPE(struct uffdio_copy, src, len, 1),
};

/* The kernel turns a negative count down before it touches anything. */
static size_t as_count(long argument)
{
    return (size_t)MAX((int)argument, 0);
}

static bool pin_structure(struct call *call, const void *address, size_t size, enum access access)
{
    call_pin(call, address, size, access);
    return pins_readable(address, size);
}

bool spans_pin_vector(struct call *call, const struct iovec *vector, size_t count)
{
    return count <= IOV_MAX && call_pin_readable(call, vector, count * sizeof *vector);
}

void spans_pin_buffers(struct call *call, const struct iovec *vector, size_t count,
                       enum access access)
{
    for (size_t i = 0; i < count; i++) {
        if (vector[i].iov_len <= SSIZE_MAX)
            call_pin(call, vector[i].iov_base, vector[i].iov_len, access);
    }
}

/* The header itself is pinned already. */
static bool pin_header_parts(struct call *call, const struct msghdr *header, enum access access)
{
    call_pin(call, header->msg_name, MIN(header->msg_namelen, sizeof(struct sockaddr_storage)),
             access);
    if (header->msg_controllen <= INT_MAX)
        call_pin(call, header->msg_control, header->msg_controllen, access);
    return spans_pin_vector(call, header->msg_iov, header->msg_iovlen);
}

bool spans_pin_header(struct call *call, const struct msghdr *header, enum access access)
{
    return pin_structure(call, header, sizeof *header, access) &&
           pin_header_parts(call, header, access);
}

static void pin_message(struct call *call, const struct msghdr *header, enum access access)
{
    if (spans_pin_header(call, header, access))
        spans_pin_buffers(call, header->msg_iov, header->msg_iovlen, access);
}

static void pin_messages(struct call *call, const struct mmsghdr *messages, size_t count,
                         enum access access)
{
    /* The kernel gets as far as the first bad one, so each has to be looked at if any is. */
    const bool all_readable = pin_structure(call, messages, count * sizeof *messages, ACCESS_WRITE);
    for (size_t i = 0; i < count; i++) {
        const struct msghdr *const header = &messages[i].msg_hdr;
        if (!(all_readable || pins_readable(header, sizeof *header)) ||
            !pin_header_parts(call, header, access))
            return;
        spans_pin_buffers(call, header->msg_iov, header->msg_iovlen, access);
    }
}

static void pin_inner(struct call *call, const char *outer, const struct span *span)
{
    const struct shape_row *const shape = &shapes[span->size];
    if (!pin_structure(call, outer, shape->size, spans_access(span)))
        return;
    const void *array = outer + shape->size;
    uint32_t count = shape->count_width == 0;
    if (shape->pointer < shape->size)
        memcpy(&array, outer + shape->pointer, sizeof array);
    memcpy(&count, outer + shape->count, MIN(shape->count_width, sizeof count));
    call_pin(call, array, as_count(count) * shape->item, spans_access(span));
}

static void pin_waiters(struct call *call, const struct waiter *waiters, size_t count)
{
    if (count > MOST_WAITERS || !call_pin_readable(call, waiters, count * sizeof *waiters))
        return;
    for (size_t i = 0; i < count; i++)
        call_pin(call, waiters[i].word, sizeof(uint64_t), ACCESS_WRITE);
}

/* Returns the mask to pass on. A bad pointer is left for the kernel to report. */
static long open_mask(struct call *call, const void *mask)
{
    if (!call_pin_readable(call, mask, sizeof(os_sigset)))
        return (long)mask;
    memcpy(&call->substitute.mask, mask, sizeof(os_sigset));
    call->substitute.mask = call->substitute.mask & ~TRAP_SIGNALS;
    return (long)&call->substitute.mask;
}

static long open_mask_reference(struct call *call, const void *reference)
{
    long *const copy = call->substitute.reference;
    if (!call_pin_readable(call, reference, sizeof call->substitute.reference))
        return (long)reference;
    memmove(copy, reference, sizeof call->substitute.reference);
    copy[0] = open_mask(call, (const void *)copy[0]);
    return (long)copy;
}

/* A large array would have to be resident all at once. */
static size_t lower_room(struct call *call, const struct span *span)
{
    long *const count = &call->args[span->count];
    const size_t most = MIN(pager_pin_budget(), MOST_ROOM) / span->size;
    if (!call->borrowed && as_count(*count) > most)
        *count = (long)most;
    return as_count(*count) * span->size;
}

static size_t stored_size(struct call *call, const int *size)
{
    return call_pin_readable(call, size, sizeof *size) ? as_count(*size) : 0;
}

static size_t plain_size(struct call *call, const struct span *span)
{
    const long count = call->args[span->count];
    switch (span->kind) {
    case SPAN_FIXED:
        return span->size;
    case SPAN_BYTES:
        return count < 0 ? 0 : (size_t)count + span->size;
    case SPAN_UP_TO:
        return MIN((size_t)count, span->size);
    case SPAN_ITEMS:
        return as_count(count) * span->size;
    case SPAN_ROOM:
        return lower_room(call, span);
    case SPAN_BITS:
        return align_up(as_count(count), 64) / CHAR_BIT;
    case SPAN_PAGES:
        return align_up((size_t)count, PAGE_BYTES) / PAGE_BYTES;
    case SPAN_SIZED:
        return stored_size(call, (const int *)count);
    default:
        return 0;
    }
}

static void pin_vector_span(struct call *call, const struct span *span)
{
    const struct iovec *const vector = (const struct iovec *)call->args[span->arg];
    const size_t count = (uint32_t)call->args[span->count];
    if (spans_pin_vector(call, vector, count) &&
        (span->kind == SPAN_VECTOR ||
         os_call(SYS_tgkill, os_call(SYS_getpid), (int)call->args[0], 0) == 0))
        spans_pin_buffers(call, vector, count, spans_access(span));
}

static void pin_span(struct call *call, const struct span *span)
{
    const void *const pointer = (const void *)call->args[span->arg];
    const size_t count = (uint32_t)call->args[span->count];
    switch (span->kind) {
    case SPAN_INNER:
        pin_inner(call, pointer, span);
        break;
    case SPAN_VECTOR:
    case SPAN_REMOTE:
        pin_vector_span(call, span);
        break;
    case SPAN_MESSAGE:
        pin_message(call, pointer, spans_access(span));
        break;
    case SPAN_MESSAGES:
        pin_messages(call, pointer, MIN(count, IOV_MAX), spans_access(span));
        break;
    case SPAN_WAITERS:
        pin_waiters(call, pointer, span->size ? span->size : count);
        break;
    case SPAN_MASK:
        call->args[span->arg] = open_mask(call, pointer);
        break;
    case SPAN_MASK_REF:
        call->args[span->arg] = open_mask_reference(call, pointer);
        break;
    case SPAN_KEPT:
        keep_resident(pointer, span->size);
        break;
    default:
        if (arena_contains(pointer))
            call_pin(call, pointer, plain_size(call, span), spans_access(span));
    }
}

void spans_pin(struct call *call, size_t first)
{
    for (size_t i = first; i < MAX_SPANS && call->row->spans[i].kind != SPAN_NONE; i++)
        pin_span(call, &call->row->spans[i]);
}
