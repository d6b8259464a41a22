/* What the guard knows of each system call. The rows are in systable.def. */
#ifndef USERSWAP_GUARD_SYSTABLE_H
#define USERSWAP_GUARD_SYSTABLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* prctl option by which a process finds an inherited filter. Change it whenever the filter has to
 * trap more, so that a new library under an old one adds its own. */
#define FILTER_BEACON 0x55535702

/* Another, refused only by a filter for whose sake no_new_privs was set. */
#define DEPRIVED_BEACON 0x55535700

#define MAX_SPANS 5

/* Calls that came after the table. Nobody can tell what memory they use, so once there is paged
 * memory they fail with ENOSYS, as on an older kernel. Higher numbers belong to other ABIs. */
#define FIRST_UNKNOWN_CALL 470
#define UNKNOWN_CALLS_END 0x40000000

enum span_kind {
    SPAN_NONE,
    SPAN_FIXED,   /* `size` bytes */
    SPAN_BYTES,   /* as many bytes as argument `count` says, plus `size` */
    SPAN_UP_TO,   /* as many bytes as argument `count` says, but `size` at most */
    SPAN_ITEMS,   /* as many items of `size` bytes as the int in argument `count` says */
    SPAN_ROOM,    /* the same, where the call is as good with a lower count */
    SPAN_BITS,    /* as many bits as the int in argument `count` says */
    SPAN_PAGES,   /* a byte for each page of the length in argument `count` */
    SPAN_SIZED,   /* as many bytes as the int that argument `count` points to says */
    SPAN_ADDRESS, /* names memory that the kernel does not touch */
    /* The kinds from here on matter even when the argument itself is not managed. */
    SPAN_INNER,    /* a structure of shape `size`, which says where more memory is */
    SPAN_VECTOR,   /* as many iovecs as argument `count` says, and their buffers */
    SPAN_REMOTE,   /* the same, with the buffers in the process that argument 0 names */
    SPAN_MESSAGE,  /* a msghdr and all that it points to */
    SPAN_MESSAGES, /* as many mmsghdrs as argument `count` says */
    SPAN_WAITERS,  /* `size` futex_waitv entries, or else as many as argument `count` says */
    SPAN_MASK,     /* a signal mask that is in force during the call */
    SPAN_MASK_REF, /* a pointer to such a mask, followed by its size */
    SPAN_KEPT,     /* `size` bytes that the kernel uses for as long as the thread lives */
};

enum shape {
    SHAPE_FILTER,
    SHAPE_INTERFACES,
    SHAPE_INTERFACE_DATA,
    SHAPE_ATTRIBUTE,
    SHAPE_IOVEC,
    SHAPE_EXTENTS,
    SHAPE_SCSI_DATA,
    SHAPE_SCSI_COMMAND,
    SHAPE_SCSI_SENSE,
    SHAPE_PAGES_TO_COPY,
};

/* The memory behind one pointer argument. */
struct span {
    uint8_t kind;
    uint8_t arg;
    uint8_t count;
    bool written; /* by the kernel */
    uint32_t size;
};

enum call_flag {
    /* libc's function is a cancellation point. */
    CANCELS = 1 << 0,
    /* libc's function is the bare call, so that a wrapper may make it instead. */
    EXACT = 1 << 1,
    /* The first span is data of any length (see payload.h)... */
    PAYLOAD = 1 << 2,
    /* ...at the file offset in argument 3, */
    AT_OFFSET = 1 << 3,
    /* ...with RWF_ flags in argument 5, */
    RW_FLAGS = 1 << 4,
    /* ...or with MSG_ flags in the argument after it. */
    MSG_FLAGS = 1 << 5,
    /* EFAULT means that nothing has happened, so the call can wait without pins. */
    REPEATABLE = 1 << 6,
    /* The business of memory_syscall, process_syscall and aio.h. */
    MEMORY = 1 << 7,
    PROCESS = 1 << 8,
    AIO = 1 << 9,
    /* The filter lets it pass, since glibc makes it with SIGSYS blocked. */
    UNTRAPPED = 1 << 10,
    /* The filter fails it with ENOSYS unless it comes from the gate. */
    REFUSED = 1 << 11,
    /* It would stop the pager, so on managed memory it fails with ENOSYS. */
    UNPAGEABLE = 1 << 12,
    /* Argument 5 needs all its 64 bits, and so does argument 0: see shim/arch.h. */
    WIDE_LAST = 1 << 13,
    WIDE_FIRST = 1 << 14,
    /* The first span is room for as many items as the call returns, and it needs all the room. */
    EVENTS = 1 << 15,
};

/* The row applies if the low half of argument `arg`, masked, is `value`. */
struct selector {
    uint8_t arg;
    uint32_t mask, value;
};

struct call_row {
    uint16_t number;
    uint16_t flags;
    struct selector when;
    struct span spans[MAX_SPANS];
};

/* The rows of one call adjoin, and the first of them that applies counts. */
extern const struct call_row systable_rows[];
extern const size_t systable_size;

/* NULL for a call that names no memory. */
const struct call_row *systable_find(long number, const long args[6]);

/* Bit n is set if argument n is a pointer. */
unsigned systable_pointers(const struct call_row *row);

/* Whether the call may involve managed memory. */
bool systable_concerns(const struct call_row *row, const long args[6]);

/* Whether it may do so in a way that the filter cannot see. */
bool systable_hides(const struct call_row *row);

#endif
