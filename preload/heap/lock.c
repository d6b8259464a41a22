#include "heap/lock.h"

#include "os/lock.h"
#include "shim/shim.h"

static struct {
    _Alignas(64) struct lock lock;
} locks[HEAP_LOCKS] = {[0 ... HEAP_LOCKS - 1] = {{.rank = LOCK_HEAP}}};

static _Thread_local volatile unsigned held;
static _Thread_local unsigned forks;      /* nesting depth */
static _Thread_local bool holds_for_fork; /* every lock */

/* A holder starts no thread, so the two agree on whether there are any. */
void heap_lock(enum heap_lock id)
{
    held++;
    if (!holds_for_fork && !shim_never_had_threads())
        lock_acquire(&locks[id].lock);
}

void heap_unlock(enum heap_lock id)
{
    if (!holds_for_fork && !shim_never_had_threads())
        lock_release(&locks[id].lock);
    held--;
}

bool heap_reentered(void)
{
    return held != 0;
}

void heap_before_fork(void)
{
    if (forks++ > 0 || heap_reentered() || shim_never_had_threads())
        return;
    held++;
    for (int id = 0; id < HEAP_LOCKS; id++)
        lock_acquire(&locks[id].lock);
    holds_for_fork = true;
    held--;
}

/* The child does without the objects that other threads had cached. */
void heap_after_fork(void)
{
    if (--forks > 0 || !holds_for_fork)
        return;
    held++;
    holds_for_fork = false;
    for (int id = 0; id < HEAP_LOCKS; id++)
        lock_release(&locks[id].lock);
    held--;
}
