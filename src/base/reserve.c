#include "base/reserve.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>

#include "base/log.h"
#include "os/lock.h"
#include "os/os.h"
#include "os/thread.h"

enum {
    ENOUGH = 8, /* further mappings, for any one step */
    PAGES = RESERVE_MAPPINGS + ENOUGH + 1,
    PAUSE_NS = 10000000,
    PAUSES_BEFORE_ENDING = 50,
    MOST_DOUBTS = 3, /* the program may have released its mappings just after the failure */
};

/* The block's pages are by turns closed and readable, up to a tail that is all one or the other.
 * Shortening the tail adds a mapping. */
static struct lock lock = {.rank = LOCK_SPARE_MAPS};
static char *block;
static uint32_t held;            /* lock; the tail starts after this many pages */
static _Atomic uint32_t missing; /* changes under the lock */

/* `call` is mprotect or mmap. */
static bool start_tail_at(uint32_t page, long call)
{
    return os_call(call, block + page * PAGE_BYTES, (PAGES - page) * PAGE_BYTES,
                   page % 2 ? PROT_READ : PROT_NONE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0) >= 0;
}

/* mmap may make one more than mprotect may. The program would otherwise gain it at every turn. */
static bool add_one(uint32_t to)
{
    return start_tail_at(to + 1, SYS_mprotect) || start_tail_at(to + 1, SYS_mmap);
}

void reserve_start(void)
{
    lock_acquire(&lock);
    /* One more page stays writable, so that the tail merges with no neighbour. */
    char *const pages = block ? NULL : os_alloc((PAGES + 1) * PAGE_BYTES);
    if (pages && os_call(SYS_mprotect, pages, PAGES * PAGE_BYTES, PROT_NONE) == 0) {
        block = pages;
        missing = RESERVE_MAPPINGS;
    }
    lock_release(&lock);
    reserve_restock();
}

uint32_t reserve_missing(void)
{
    return missing;
}

bool reserve_draw(void)
{
    lock_acquire(&lock);
    const bool drawn = held != 0 && start_tail_at(held - 1, SYS_mprotect);
    held -= drawn;
    missing += drawn;
    lock_release(&lock);
    return drawn;
}

void reserve_restock(void)
{
    if (missing == 0)
        return;
    lock_acquire(&lock);
    for (; missing != 0 && add_one(held); missing--)
        held++;
    lock_release(&lock);
}

/* They are if the kernel refuses a few more, and yet allows the call that adds none. */
static bool mappings_are_short(void)
{
    lock_acquire(&lock);
    uint32_t added = 0;
    while (block && added < ENOUGH && add_one(held + added))
        added++;
    const bool answer = block && start_tail_at(held, SYS_mprotect) && added < ENOUGH;
    lock_release(&lock);
    return answer;
}

/* Every thread may be waiting here, with its signals blocked. */
static void end_if_asked_to(void)
{
    static _Thread_local uint32_t pauses;
    const os_sigset pending = os_pending_signals();
    pauses = pending & (SIGNAL_BIT(SIGTERM) | SIGNAL_BIT(SIGINT)) ? pauses + 1 : 0;
    if (pauses > PAUSES_BEFORE_ENDING)
        log_fatal(pending & SIGNAL_BIT(SIGTERM) ? SIGTERM : SIGINT,
                  "asked to end while waiting for a mapping");
}

bool reserve_wait(uint32_t *doubts)
{
    static _Atomic bool warned;
    reserve_restock();
    if (!mappings_are_short() || thread_is_programs_last())
        return ++*doubts <= MOST_DOUBTS;
    *doubts = 0;
    if (!atomic_exchange(&warned, true))
        log_warning("the process has used up its mappings, and paging waits until one is released; "
                    "raise vm.max_map_count");
    end_if_asked_to();
    os_sleep_ns(PAUSE_NS);
    return true;
}
