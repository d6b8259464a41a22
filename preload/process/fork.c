/* From the outside in, a fork takes: libc's
 * list of streams, the heap, static data, the plots, the pager, the signal actions. */
#include "process/fork.h"

#include <linux/sched.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "guard/guard.h"
#include "guard/keep.h"
#include "heap/lock.h"
#include "memory/asleep.h"
#include "memory/statics.h"
#include "os/fd.h"
#include "os/thread.h"
#include "pager/pager.h"
#include "process/heir.h"
#include "shim/objects.h"
#include "shim/plots.h"
#include "shim/shim.h"
#include "shim/sleep.h"
#include "signals/spares.h"
#include "signals/stacks.h"

#define STREAM_LOCK_BYTES 16
#define RECORD_BYTES 512 /* the name service's has about 200 */

typedef void fork_handler(void);
typedef int register_function(fork_handler *, fork_handler *, fork_handler *, void *);

void lock_streams(void) __asm__("_IO_list_lock");
void unlock_streams(void) __asm__("_IO_list_unlock");
void reset_streams_lock(void) __asm__("_IO_list_resetlock");
FILE *first_stream(void) __asm__("_IO_iter_begin");

static _Atomic bool has_threads;
static _Thread_local struct pins borrowed_pins;

void fork_note_thread(void)
{
    sleep_end_trial();
    has_threads = true;
    shim_had_threads = true;
}

bool fork_in_vfork_child(void)
{
    return trap_on_loan();
}

bool fork_is_alone(void)
{
    return !has_threads || trap_on_loan();
}

struct pins *fork_borrowed_pins(void)
{
    return &borrowed_pins;
}

/* clone can be given a stack and other places to write to, which a plain fork has not. */
static _Thread_local bool copying;
static _Thread_local bool is_plain;
static _Thread_local bool is_idle; /* and so the work is left to the child */

bool fork_is_under_way(void)
{
    return copying;
}

static void come_to_rest(void)
{
    plots_withhold_stack();
    statics_before_fork(is_plain && !shim_had_threads && !trap_on_loan());
    (void)plots_lock();
    pager_before_fork();
    trap_before_fork();
    stacks_allow_trap(); /* for the fork of glibc 2.41 and later */
}

static void resume(bool in_child)
{
    if (in_child)
        statics_restore_child();
    trap_after_fork(in_child);
    pager_after_fork(in_child);
    plots_unlock(~(os_sigset)0);
    statics_after_fork(in_child);
    if (in_child) {
        sleep_after_fork();
        asleep_after_fork();
        has_threads = false;
        guard_after_fork();
        spares_after_fork();
    }
}

/* A shell is at rest as it is, and would pay a fault for each page with a lock on it. */
static os_sigset begin_copy(bool plain)
{
    sleep_end_trial();
    const os_sigset mask = os_block_signals();
    copying = true;
    is_plain = plain;
    is_idle = plain && shim_never_had_threads() && !trap_on_loan() && !pager_started() &&
              !plots_exist() && !statics_exist();
    if (!plots_exist())
        sleep_note_small_fork();
    if (!is_idle)
        come_to_rest();
    return mask;
}

static void end_copy(bool in_child, os_sigset mask)
{
    if (!is_idle)
        os_block_signals();
    else if (in_child)
        come_to_rest();
    if (!is_idle || in_child)
        resume(in_child);
    copying = false;
    if (in_child && is_plain)
        heir_begin();
    os_set_signal_mask(mask);
}

/* ---- fork, and what libc builds on it ---- */

static _Thread_local os_sigset mask_before_fork;
static _Thread_local bool holds_streams;
static _Thread_local struct pins libc_pins;
static struct extent libc_variables;

/* libc resets their locks in the child before paging is restored. They are managed memory only
 * under an allocator that comes ahead of ours. */
static void pin_streams(void)
{
    for (FILE *stream = first_stream(); stream; stream = stream->_chain) {
        pins_add(&libc_pins, stream, sizeof(FILE), ACCESS_WRITE);
        pins_add(&libc_pins, stream->_lock, STREAM_LOCK_BYTES, ACCESS_WRITE);
    }
}

/* The same goes for its other heap records, such as the state of the name service. The variables
 * have no public names, so every word is taken for a pointer; a wrong guess costs a needless pin.
 */
static void pin_records(void)
{
    const void *const volatile *const words =
        (const void **)align_down(libc_variables.start, sizeof(void *));
    for (size_t i = 0; i < libc_variables.size / sizeof *words; i++)
        pins_add(&libc_pins, words[i], RECORD_BYTES, ACCESS_WRITE);
}

/* libc takes the list of streams after the last of these handlers. By then a thread that holds it,
 * in fflush(NULL), could be waiting for us in a page fault. */
static void prepare(void)
{
    sleep_end_trial();  /* which may start the pager */
    shim_look_up_all(); /* or each child would repeat those that it needs */
    holds_streams = shim_had_threads;
    if (holds_streams) {
        lock_streams();
        pin_streams();
    }
    if (shim_had_threads && pager_started())
        pin_records();
    heap_before_fork();
    mask_before_fork = begin_copy(true);
}

static void resume_parent(void)
{
    const bool held_streams = holds_streams;
    end_copy(false, mask_before_fork);
    heap_after_fork();
    pins_release(&libc_pins);
    if (held_streams)
        unlock_streams();
}

static void resume_child(void)
{
    if (holds_streams)
        reset_streams_lock();
    end_copy(true, mask_before_fork);
    heap_after_fork();
    pins_release(&libc_pins);
}

static register_function *next_register(void)
{
    return (register_function *)SHIM_NEXT_NAMED("__register_atfork");
}

/* The first handlers to be registered run closest to the fork, on both sides. */
void fork_install_handlers(void)
{
    static _Atomic bool done;
    register_function *const register_handlers = next_register();
    if (!register_handlers || atomic_exchange(&done, true))
        return;
    libc_variables = object_of_libc().variables;
    if (register_handlers(prepare, resume_parent, resume_child, NULL) != 0)
        log_fatal(SIGABRT, "no memory to register the fork handlers");
}

SHIM_EXPORT register_function fork_register __asm__("__register_atfork");

int fork_register(fork_handler *before, fork_handler *parent, fork_handler *child, void *object)
{
    fork_install_handlers();
    return next_register()(before, parent, child, object);
}

SHIM_EXPORT pid_t fork_without_handlers(void) __asm__("_Fork");

pid_t fork_without_handlers(void)
{
    pid_t (*const next)(void) = SHIM_NEXT_NAMED("_Fork");
    if (!next)
        return (pid_t)shim_result(-ENOSYS);
    const os_sigset mask = begin_copy(true);
    const pid_t child = next();
    end_copy(child == 0, mask);
    return child;
}

/* ---- vfork ---- */

struct vfork_state fork_begin_vfork(void)
{
    trap_take_over(); /* in the child it would be too late for the parent */
    if (has_threads)  /* or another could create it after the child has copied our descriptors */
        pager_open_swap_file();
    const os_sigset mask = os_block_signals();
    return (struct vfork_state){trap_before_vfork(), mask};
}

pid_t fork_end_vfork(long result, struct vfork_state state)
{
    if (result != 0 && state.loan) {
        trap_after_vfork(state.loan);
        fd_forget_child();
        pins_release(&borrowed_pins);
    }
    os_set_signal_mask(state.mask);
    return (pid_t)shim_result(result);
}

/* ---- clone ---- */

/* The kernel stores thread ids where the caller asks; it clears one when the child exits. */
static void pin_ids(struct pins *pins, uint64_t flags, const void *parent_id, const void *child_id)
{
    if (flags & (CLONE_PARENT_SETTID | CLONE_PIDFD))
        pins_add(pins, parent_id, sizeof(pid_t), ACCESS_WRITE);
    if (flags & CLONE_CHILD_SETTID)
        pins_add(pins, child_id, sizeof(pid_t), ACCESS_WRITE);
    if (flags & CLONE_VM && flags & (CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID))
        keep_resident(child_id, sizeof(pid_t));
}

/* The fault handler has thread-local variables of its own. Only the middle of the block is known.
 */
static void keep_thread_block(const void *thread_pointer)
{
    stacks_keep_below(thread_pointer);
    keep_resident(thread_pointer, thread_bytes_above());
}

static int prepare_table(uint64_t flags)
{
    return flags & CLONE_FILES ? fd_before_sharing_table() : 0;
}

struct clone_start {
    int (*function)(void *);
    void *argument;
    struct vfork_state state;
};

static int start_copy(void *argument)
{
    const struct clone_start *const start = argument;
    end_copy(true, start->state.mask);
    return start->function(start->argument);
}

static int start_borrower(void *argument)
{
    const struct clone_start *const start = argument;
    fork_end_vfork(0, start->state);
    return start->function(start->argument);
}

SHIM_EXPORT int clone(int (*function)(void *), void *stack, int flags, void *argument, ...)
{
    va_list rest;
    va_start(rest, argument);
    pid_t *const parent_id = va_arg(rest, pid_t *);
    void *const tls = va_arg(rest, void *);
    pid_t *const child_id = va_arg(rest, pid_t *);
    va_end(rest);
    if (!function || !stack)
        return (int)shim_result(-EINVAL);

    __typeof__(&clone) const next = SHIM_NEXT(clone);
    struct clone_start start = {.function = function, .argument = argument};
    struct pins pins = {0};
    sleep_end_trial();
    stacks_keep_below(stack);
    if (flags & CLONE_SETTLS)
        keep_thread_block(tls);
    pin_ids(&pins, (unsigned)flags, parent_id, child_id);
    int child = -1;
    if (!(flags & CLONE_VM)) {
        start.state.mask = begin_copy(false);
        if (shim_result(prepare_table((unsigned)flags)) == 0)
            child = next(start_copy, stack, flags, &start, parent_id, tls, child_id);
        end_copy(false, start.state.mask);
    } else if ((flags & (CLONE_VFORK | CLONE_SIGHAND | CLONE_SETTLS)) == CLONE_VFORK) {
        start.state = fork_begin_vfork();
        errno = start.state.loan ? errno : ENOMEM;
        if (start.state.loan)
            child = next(start_borrower, stack, flags, &start, parent_id, tls, child_id);
        child = fork_end_vfork(child < 0 ? -errno : child, start.state);
    } else {
        fork_note_thread();
        pager_share_memory();
        /* Descriptors that either side opened later would be missing in the other. */
        if (!(flags & CLONE_FILES) && (!shim_preloaded() || shim_engage()))
            pager_open_swap_file();
        child = next(function, stack, flags, argument, parent_id, tls, child_id);
    }
    pins_release(&pins);
    return child;
}
SHIM_ALIAS(clone, "__clone");

/* The first version of clone3's argument, and the two fields that came next. */
struct clone_request {
    uint64_t flags, pidfd, child_id, parent_id, exit_signal, stack, stack_size, tls;
    uint64_t chosen_ids, chosen_count;
};

static bool read_clone3(const long args[6], struct clone_request *request, struct pins *pins)
{
    const void *const address = (const void *)args[0];
    const size_t size = MIN((size_t)args[1], PAGE_BYTES);
    trap_take_over();
    if (!trap_copy(request, address, MIN(size, sizeof *request)))
        return false;
    pins_add(pins, address, size, ACCESS_READ);
    pins_add(pins, (void *)request->chosen_ids,
             MIN(request->chosen_count, PAGE_BYTES) * sizeof(pid_t), ACCESS_READ);
    if (request->flags & CLONE_PIDFD)
        pins_add(pins, (void *)request->pidfd, sizeof(int), ACCESS_WRITE);
    return true;
}

bool fork_syscall(long number, const long args[6], long *result)
{
    struct clone_request request = {0};
    struct pins pins = {0};
    if (number == SYS_clone) {
        request = (struct clone_request){.flags = (uint64_t)args[0],
                                         .stack = (uint64_t)args[1],
                                         .parent_id = (uint64_t)args[2],
                                         .child_id = (uint64_t)args[CPU_CLONE_CHILD_ID]};
    } else if (number != SYS_OLD(fork) && !read_clone3(args, &request, &pins)) {
        return false;
    }
    const bool returns_here = !(request.flags & CLONE_VM) && !request.stack;
    if (request.flags & CLONE_VM)
        pager_share_memory();
    if (returns_here) {
        pin_ids(&pins, request.flags, (void *)request.parent_id, (void *)request.child_id);
        const os_sigset mask = begin_copy((request.flags & ~(uint64_t)CSIGNAL) == 0);
        const int error = prepare_table(request.flags);
        *result = error ? error
                        : cpu_syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]);
        end_copy(*result == 0, mask);
    }
    if (!returns_here || *result != 0) /* a child starts without pins */
        pins_release(&pins);
    return returns_here;
}
