/* The allocator's locks. A thread holds one at a time, and none
 * is held across a call to the pager or a touch of managed memory, so none is held for long. */
#ifndef USERSWAP_PRELOAD_HEAP_LOCK_H
#define USERSWAP_PRELOAD_HEAP_LOCK_H

#include <stdbool.h>

#define HEAP_SHARDS 16

enum heap_lock {
    HEAP_LOCK_SHARD, /* the first of them */
    HEAP_LOCK_POOL = HEAP_SHARDS,
    HEAP_LOCK_LARGE,
    HEAP_LOCK_SPARE,
    HEAP_LOCKS,
};

void heap_lock(enum heap_lock id);
void heap_unlock(enum heap_lock id);

/* True in a signal handler that interrupted a holder of a lock. Allocating there is the program's
 * mistake, but a common one that glibc mostly forgives, so it must not deadlock. */
bool heap_reentered(void);

/* Call these just outside pager_before_fork and pager_after_fork. In between, other threads wait
 * for the heap's locks, and the calling thread may still allocate and free. The pairs nest. They
 * are for fork alone: _Fork and clone may run in a handler that interrupted malloc, and promise
 * their child no allocator. */
void heap_before_fork(void);
void heap_after_fork(void);

#endif
