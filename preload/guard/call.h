/* One call in progress on the program's behalf: what it holds, and how it reaches the kernel.
 * What it holds is released however it ends: by return, longjmp, exception or cancellation. */
#ifndef USERSWAP_GUARD_CALL_H
#define USERSWAP_GUARD_CALL_H

#include <pthread.h>
#include <setjmp.h>
#include <unwind.h>

#include "guard/pins.h"
#include "guard/systable.h"
#include "os/os.h"

struct call {
    /* Set by whoever starts it; the rest is zeros. */
    const struct call_row *row;
    long number;
    long args[6];
    ucontext_t *trapped;
    bool cancels;  /* it is to be a cancellation point */
    bool borrowed; /* libc will make it, so the arguments cannot be changed */

    bool blocked;  /* signals are, and `mask` is the program's */
    bool careful;  /* pins change only with signals blocked */
    bool listed;   /* `cleanup` is on glibc's list */
    bool switched; /* to asynchronous cancellation, from `cancel_type` */
    int cancel_type;
    os_sigset mask;
    struct pins pins;
    void *bounce; /* from os_alloc */
    size_t bounce_size;
    void (*undo)(struct call *call); /* anything else to release */
    struct {
        os_sigset mask;
        long reference[2];
    } substitute; /* for a mask among the arguments */
    struct _pthread_cleanup_buffer cleanup;
};

typedef long call_work(struct call *call);

/* Returns what `work` does. A trapped call may return with signals unblocked. */
long call_run(struct call *call, call_work *work);

/* As in pins.h. */
void call_pin(struct call *call, const void *address, size_t size, enum access access);
bool call_pin_readable(struct call *call, const void *address, size_t size);
void call_unpin(struct call *call, size_t keep);

void call_block_signals(struct call *call);
void call_restore_signals(struct call *call);

/* Makes the call, with the program's signal mask. Returns its result or -errno. */
long call_issue(struct call *call);

/* The same for another call, made in its place; `flags` are those of that call's row. */
long call_issue_other(struct call *call, long number, const long args[6], unsigned flags);

/* For the unwinder. Ends the thread's innermost call if an exception is leaving it. */
_Unwind_Reason_Code call_personality(int version, _Unwind_Action actions);

/* Before a switch of context: the calls that this thread is in the middle of may now end in any
 * order, or never. */
void call_before_switch(void);

/* Before a longjmp: ends the calls that it leaves, where glibc would overlook them. */
void call_before_jump(const struct __jmp_buf_tag *buffer);

#endif
