/* New threads: they inherit the believed mask, and may bring a stack of managed memory.
 *
 * libc keeps a thread's descriptor at the top of its stack, and names it in system calls while all
 * signals are blocked, when a trap of the guard would be fatal. So a thread with a managed stack
 * starts on an ordinary one, and moves to the program's for the length of its function. */
#include <pthread.h>
#include <threads.h>

#include "guard/keep.h"
#include "os/cpu.h"
#include "os/lock.h"
#include "process/fork.h"
#include "shim/aside.h"
#include "shim/shim.h"
#include "signals/signals.h"
#include "signals/spares.h"
#include "signals/stacks.h"

struct stack {
    void *start;
    size_t size;
};

struct start {
    void *(*function)(void *);
    int (*c11_function)(void *);
    void *argument; /* and then the result */
    os_sigset blocked;
    bool mask_is_right;
    struct stack stack;
    _Atomic uint32_t *running; /* the creator waits for this, if it is not NULL */
};

static _Thread_local struct stack programs_stack;
static struct start *_Atomic idle_copy;

/* A thread of a pool may take its first fault on a stack that another has made. */
static bool needs_spare(void)
{
    return shim_preloaded() && !aside_is_chosen();
}

static struct start *copy_start(const struct start *start)
{
    struct start *copy = atomic_exchange(&idle_copy, NULL);
    if (!copy)
        copy = os_alloc(sizeof *copy);
    if (copy) {
        *copy = *start;
        trap_expect_thread(start->blocked, true);
    }
    return copy;
}

static void drop_start(struct start *copy)
{
    if (copy)
        trap_expect_thread(copy->blocked, false);
    os_free(atomic_exchange(&idle_copy, copy), sizeof *copy);
}

static struct start begin(struct start *copy)
{
    const struct start start = *copy;
    if (!start.mask_is_right)
        trap_adopt_mask(start.blocked);
    drop_start(copy);
    programs_stack = start.stack;
    if (needs_spare())
        spares_provide();
    if (start.running) {
        *start.running = 1;
        futex_wake_all(start.running);
    }
    return start;
}

static void call_function(void *argument)
{
    struct start *const start = argument;
    start->argument = start->function(start->argument);
}

static void *run_thread(void *copy)
{
    struct start start = begin(copy);
    if (start.stack.start)
        cpu_call_on_stack((char *)start.stack.start + start.stack.size, call_function, &start);
    else
        call_function(&start);
    return start.argument;
}

static int run_c11_thread(void *copy)
{
    const struct start start = begin(copy);
    return start.c11_function(start.argument);
}

/* ---- Attributes ---- */

/* These two came with glibc 2.32. */
static bool get_start_mask(const pthread_attr_t *attributes, sigset_t *mask)
{
    int (*const get)(const pthread_attr_t *, sigset_t *) =
        SHIM_NEXT_NAMED("pthread_attr_getsigmask_np");
    return get && get(attributes, mask) == 0;
}

static int set_start_mask(pthread_attr_t *attributes, const sigset_t *mask)
{
    int (*const set)(pthread_attr_t *, const sigset_t *) =
        SHIM_NEXT_NAMED("pthread_attr_setsigmask_np");
    return set(attributes, mask);
}

static struct stack managed_stack(const pthread_attr_t *attributes)
{
    struct stack stack = {0};
    if (pthread_attr_getstack(attributes, &stack.start, &stack.size) != 0 ||
        !arena_contains((void *)((uintptr_t)stack.start + stack.size - 1)))
        return (struct stack){0};
    return stack;
}

static int copy_scheduling(pthread_attr_t *to, const pthread_attr_t *from)
{
    int inherit = 0;
    int policy = 0;
    struct sched_param priority = {0};
    if (pthread_attr_getinheritsched(from, &inherit) || inherit == PTHREAD_INHERIT_SCHED)
        return 0;
    return pthread_attr_getschedpolicy(from, &policy) ||
           pthread_attr_getschedparam(from, &priority) ||
           pthread_attr_setinheritsched(to, inherit) || pthread_attr_setschedpolicy(to, policy) ||
           pthread_attr_setschedparam(to, &priority);
}

/* No call takes a stack out of attributes again. */
static bool copy_all_but_stack(pthread_attr_t *to, const pthread_attr_t *from, size_t size)
{
    int detached = 0;
    cpu_set_t processors;
    sigset_t mask;
    if (pthread_attr_getdetachstate(from, &detached) || pthread_attr_setdetachstate(to, detached) ||
        (size && pthread_attr_setstacksize(to, size)) || copy_scheduling(to, from) ||
        pthread_attr_getaffinity_np(from, sizeof processors, &processors))
        return false;
    if (CPU_COUNT(&processors) < CPU_SETSIZE && /* all of them means that none was chosen */
        pthread_attr_setaffinity_np(to, sizeof processors, &processors))
        return false;
    return !get_start_mask(from, &mask) || set_start_mask(to, &mask) == 0;
}

/* ---- Creation ---- */

static int create(pthread_t *thread, const pthread_attr_t *attributes, const struct start *start)
{
    struct start *const copy = copy_start(start);
    const int error =
        copy ? SHIM_NEXT(pthread_create)(thread, attributes, run_thread, copy) : EAGAIN;
    if (error)
        drop_start(copy);
    return error;
}

static int create_on_managed_stack(pthread_t *thread, const pthread_attr_t *attributes,
                                   struct start start)
{
    if (start.stack.size)
        keep_resident(start.stack.start, start.stack.size);
    else
        stacks_keep_below(start.stack.start); /* from pthread_attr_setstackaddr */
    pthread_attr_t plain;
    if (pthread_attr_init(&plain) != 0)
        return EAGAIN;
    _Atomic uint32_t running = 0;
    start.running = &running;
    const int error = copy_all_but_stack(&plain, attributes, start.stack.size)
                          ? create(thread, &plain, &start)
                          : EINVAL;
    pthread_attr_destroy(&plain);
    while (!error && !running) /* so that pthread_getattr_np knows the stack */
        futex_wait(&running, 0);
    return error;
}

SHIM_EXPORT int pthread_create(pthread_t *thread, const pthread_attr_t *attributes,
                               void *(*function)(void *), void *argument)
{
    fork_note_thread();
    struct start start = {.function = function, .argument = argument, .blocked = trap_blocked()};
    bool closes_traps = false;
    pthread_attr_t copy; /* libc reads the attributes with all signals blocked */
    if (attributes) {
        copy = *attributes;
        attributes = &copy;
        start.stack = managed_stack(attributes);
        sigset_t mask;
        if (get_start_mask(attributes, &mask)) {
            trap_take_over();
            start.blocked = 0;
            closes_traps = signals_of(&mask) & TRAP_SIGNALS;
        }
    }
    if (start.stack.start)
        return create_on_managed_stack(thread, attributes, start);
    start.mask_is_right = !start.blocked && !closes_traps;
    if (!start.mask_is_right || needs_spare())
        return create(thread, attributes, &start);
    return SHIM_NEXT(pthread_create)(thread, attributes, function, argument);
}

SHIM_EXPORT int thrd_create(thrd_t *thread, thrd_start_t function, void *argument)
{
    fork_note_thread();
    struct start *const copy = copy_start(
        &(struct start){.c11_function = function, .argument = argument, .blocked = trap_blocked()});
    const int result = copy ? SHIM_NEXT(thrd_create)(thread, run_c11_thread, copy) : thrd_nomem;
    if (result != thrd_success)
        drop_start(copy);
    return result;
}

SHIM_EXPORT int pthread_getattr_np(pthread_t thread, pthread_attr_t *attributes)
{
    const int error = SHIM_NEXT(pthread_getattr_np)(thread, attributes);
    if (error)
        return error;
    /* Initial-exec variables lie at one distance from every thread's descriptor. */
    const struct stack *const stack =
        (const struct stack *)((uintptr_t)&programs_stack - pthread_self() + thread);
    return stack->size ? pthread_attr_setstack(attributes, stack->start, stack->size) : 0;
}
