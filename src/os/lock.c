#include "os/lock.h"

#include <limits.h>
#include <linux/futex.h>

#include "os/os.h"

enum {
    FREE,
    HELD,
    CONTENDED,
    SPINS = 100,
};

/* A futex call that fails has only woken its caller early, so the results go unread. */
static void futex(_Atomic uint32_t *word, int operation, uint32_t value)
{
    cpu_syscall(SYS_futex, (long)word, operation, value, 0, 0, 0);
}

void futex_wait(_Atomic uint32_t *word, uint32_t seen)
{
    futex(word, FUTEX_WAIT_PRIVATE, seen);
}

void futex_wake_all(_Atomic uint32_t *word)
{
    futex(word, FUTEX_WAKE_PRIVATE, INT_MAX);
}

/* How many locks of each rank this thread holds, in the debug build. */
static _Thread_local volatile uint8_t held[USERSWAP_CHECKS ? LOCK_FOREVER + 1 : 1];

bool lock_is_held(enum lock_rank rank)
{
    return USERSWAP_CHECKS && held[rank] != 0;
}

static bool is_in_order(const struct lock *lock)
{
    for (enum lock_rank rank = MAX(lock->rank, LOCK_HEAP + 1U); rank <= LOCK_FOREVER; rank++) {
        if (lock_is_held(rank))
            return false;
    }
    return true;
}

static void count_held(const struct lock *lock, int change)
{
    ASSERT(lock->rank != 0 && held[lock->rank] + change >= 0);
    if (USERSWAP_CHECKS)
        held[lock->rank] = (uint8_t)(held[lock->rank] + change);
}

bool lock_try(struct lock *lock)
{
    uint32_t expected = FREE;
    if (!atomic_compare_exchange_strong(&lock->state, &expected, HELD))
        return false;
    count_held(lock, 1);
    return true;
}

void lock_acquire(struct lock *lock)
{
    ASSERT(is_in_order(lock));
    for (int i = 0; i < SPINS; i++) {
        if (lock->state == FREE && lock_try(lock))
            return;
        cpu_relax();
    }
    while (atomic_exchange(&lock->state, CONTENDED) != FREE)
        futex_wait(&lock->state, CONTENDED);
    count_held(lock, 1);
}

void lock_reset(struct lock *lock)
{
    lock->state = FREE;
}

void lock_release(struct lock *lock)
{
    count_held(lock, -1);
    if (atomic_exchange(&lock->state, FREE) == CONTENDED)
        futex(&lock->state, FUTEX_WAKE_PRIVATE, 1);
}
