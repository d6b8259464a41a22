#include "guard/call.h"

#include <signal.h>
#include <stdatomic.h>
#include <string.h>

#include "guard/signalfd.h"
#include "guard/state.h"
#include "pager/pager.h"
#include "shim/arch.h"

/* Blocking signals around a smaller pin of present pages would cost more than the call. */
#define CAREFUL_BYTES ((size_t)256 << 10)

/* The one clean-up list that glibc runs on longjmp as well as on cancellation and pthread_exit. */
void cleanup_push(struct _pthread_cleanup_buffer *buffer, void (*routine)(void *),
                  void *argument) __asm__("_pthread_cleanup_push");
void cleanup_pop(struct _pthread_cleanup_buffer *buffer,
                 int execute) __asm__("_pthread_cleanup_pop");

/* A handler that jumps out between a pin and its record leaks that pin. A thread that has jumped
 * out of a call once gets signals blocked at those points, so it leaks one small pin at most. */
static _Thread_local bool thread_jumps;

void call_block_signals(struct call *call)
{
    if (call->blocked)
        return;
    call->mask = os_block_signals();
    call->blocked = true;
}

void call_restore_signals(struct call *call)
{
    if (!call->blocked)
        return;
    call->blocked = false;
    os_set_signal_mask(call->mask);
}

void call_pin(struct call *call, const void *address, size_t size, enum access access)
{
    if (!arena_contains(address))
        return;
    call->careful = call->careful || size > CAREFUL_BYTES || !pager_present(address, size, access);
    if (call->careful)
        call_block_signals(call);
    pins_add(&call->pins, address, size, access);
}

bool call_pin_readable(struct call *call, const void *address, size_t size)
{
    call_pin(call, address, size, ACCESS_READ);
    return pins_readable(address, size);
}

void call_unpin(struct call *call, size_t keep)
{
    if (call->careful && call->pins.count > keep)
        call_block_signals(call);
    pins_trim(&call->pins, keep);
}

/* The two functions fail only on a bad type. */
static void allow_cancellation(struct call *call)
{
    call->switched = true;
    (void)pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &call->cancel_type);
}

static void restore_cancellation(struct call *call)
{
    if (call->switched)
        (void)pthread_setcanceltype(call->cancel_type, NULL);
    call->switched = false;
}

static long call_marked(long number, const long args[6], int mark)
{
    long marked[6];
    memcpy(marked, args, sizeof marked);
    if (mark != MARK_NONE)
        marked[mark] = (long)((uintptr_t)cpu_plain_syscall_return << 32 | (uint32_t)args[mark]);
    return cpu_plain_syscall(number, marked);
}

long call_issue_other(struct call *call, long number, const long args[6], unsigned flags)
{
    call_restore_signals(call);
    if ((flags & REFUSED) || ((flags & WIDE_LAST) && (flags & WIDE_FIRST)))
        return cpu_syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]);
    const int mark = flags & WIDE_LAST ? MARK_FIRST : MARK_LAST;
    if (call->cancels)
        allow_cancellation(call);
    const os_sigset shown = signalfd_to_show(number, args);
    if (shown)
        signalfd_show(shown);
    const long result = call_marked(number, args, guard_has_filter() ? mark : MARK_NONE);
    if (shown)
        signalfd_hide(shown);
    restore_cancellation(call);
    return result;
}

long call_issue(struct call *call)
{
    return call_issue_other(call, call->number, call->args, call->row->flags);
}

/* It may run twice, since a call that was left can still be resumed. */
static void release(struct call *call)
{
    restore_cancellation(call);
    call_unpin(call, 0);
    void *const bounce = call->bounce;
    void (*const undo)(struct call *) = call->undo;
    call->bounce = NULL;
    call->undo = NULL;
    atomic_signal_fence(memory_order_seq_cst);
    os_free(bounce, call->bounce_size);
    if (undo)
        undo(call);
}

static void abandon(void *argument)
{
    struct call *const call = argument;
    const os_sigset mask = os_block_signals();
    thread_jumps = true;
    call->listed = false;
    call->blocked = true;
    release(call);
    call->blocked = false;
    os_set_signal_mask(mask);
}

static void do_nothing(void *argument)
{
    (void)argument;
}

/* The head of glibc's list, if that is a call. */
static struct call *innermost(void)
{
    struct _pthread_cleanup_buffer probe = {0};
    cleanup_push(&probe, do_nothing, NULL);
    cleanup_pop(&probe, 0);
    return probe.__prev && probe.__prev->__routine == abandon ? probe.__prev->__arg : NULL;
}

/* It calls nothing in the unwinder, so the library need not link one. Cancellation, which is a
 * forced unwind, is left to glibc's clean-up list. */
__attribute__((used)) _Unwind_Reason_Code call_personality(int version, _Unwind_Action actions)
{
    const bool leaves =
        version == 1 && (actions & _UA_CLEANUP_PHASE) && !(actions & _UA_FORCE_UNWIND);
    struct call *const call = leaves ? innermost() : NULL;
    if (call)
        cleanup_pop(&call->cleanup, 1);
    return _URC_CONTINUE_UNWIND;
}

/* Their pins stay until they are resumed and end. */
void call_before_switch(void)
{
    for (struct call *call; (call = innermost());) {
        call->listed = false;
        cleanup_pop(&call->cleanup, 0);
    }
}

/* glibc takes a handler whose alternate stack is an array in an outer frame for a sign that its
 * list is stale, and drops the list without running it. */
void call_before_jump(const struct __jmp_buf_tag *buffer)
{
    struct call *call = innermost();
    stack_t stack = {0};
    if (!call || os_call(SYS_sigaltstack, NULL, &stack) != 0 || !(stack.ss_flags & SS_ONSTACK))
        return;
    const uintptr_t target = cpu_jump_stack_pointer(buffer);
    const uintptr_t base = (uintptr_t)stack.ss_sp;
    if (target - base < stack.ss_size)
        return;
    for (; call && ((uintptr_t)call < target || (uintptr_t)call - base < stack.ss_size);
         call = innermost())
        cleanup_pop(&call->cleanup, 1);
}

long call_run(struct call *call, call_work *work)
{
    call->careful = call->trapped || thread_jumps;
    if (call->trapped) {
        call->blocked = true;
        memcpy(&call->mask, &call->trapped->uc_sigmask, sizeof call->mask);
    }
    call->listed = true;
    cleanup_push(&call->cleanup, abandon, call);
    const long result = cpu_call_watched((long (*)(void *))work, call);
    release(call);
    if (call->listed)
        cleanup_pop(&call->cleanup, 0);
    if (!call->trapped)
        call_restore_signals(call);
    return result;
}
