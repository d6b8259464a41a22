/* Futex locks, and the order in which they are taken. A lock that a signal handler takes must be
 * held only with signals blocked. */
#ifndef USERSWAP_OS_LOCK_H
#define USERSWAP_OS_LOCK_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* A thread waits for a lock only if all that it holds come earlier here; it may try any. The debug
 * build checks that. docs/internals/architecture.md places the barrier and the page claims. */
enum lock_rank {
    LOCK_HEAP = 1,    /* the allocator's: one at a time, or all by address for a fork */
    LOCK_STATICS,     /* large static data */
    LOCK_PLOTS,       /* what is mapped in the arena asleep */
    LOCK_SERVICE,     /* starting and stopping the helper thread */
    LOCK_SETTINGS,    /* reading the environment */
    LOCK_GUARD,       /* installing the filter */
    LOCK_GUARD_AIO,   /* the program's own asynchronous requests */
    LOCK_FORK,        /* one fork at a time */
    LOCK_START,       /* starting the pager */
    LOCK_ACCOUNT,     /* this process's part of the LORM */
    LOCK_BARRIER,     /* shutting it */
    LOCK_REGIONS,     /* the region tree */
    LOCK_MAPPINGS,    /* counting the kernel's mappings */
    LOCK_KEEP_OPEN,   /* securing the userfaultfd */
    LOCK_STREAMS,     /* read-ahead's state */
    LOCK_LOOK,        /* looking at the memory limit and the ledger */
    LOCK_ROOM,        /* the room's accounts, and the policy */
    LOCK_TRANSFERS,   /* those that are spare or in flight */
    LOCK_CARRIERS,    /* those that are idle or empty */
    LOCK_POOL,        /* compressed pages, in memory and on disk */
    LOCK_WORKSPACES,  /* the spare ones */
    LOCK_SLOTS,       /* the swap file and its slots */
    LOCK_AIO_SETUP,   /* the store's AIO context */
    LOCK_AIO_COLLECT, /* waiting for its events */
    LOCK_TRACE,       /* the trace file */
    LOCK_DESCRIPTORS, /* the library's own */
    LOCK_ACTIONS,     /* signal actions, and held signals */
    LOCK_SPARE_MAPS,  /* the mappings that are set aside */
    LOCK_FOREVER,     /* metadata memory */
};

/* Starts as {.rank = ...}, which is unlocked. */
struct lock {
    _Atomic uint32_t state;
    enum lock_rank rank;
};

void lock_acquire(struct lock *lock);
bool lock_try(struct lock *lock);
void lock_release(struct lock *lock);

/* In a forked child, for a lock that another thread may have held. */
void lock_reset(struct lock *lock);

/* For assertions, and meaningless outside the debug build: whether this thread holds such a lock.
 */
bool lock_is_held(enum lock_rank rank);

/* Sleeps while *word is `seen`. It may return early, so callers loop. */
void futex_wait(_Atomic uint32_t *word, uint32_t seen);
void futex_wake_all(_Atomic uint32_t *word);

#endif
