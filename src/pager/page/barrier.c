#include "pager/page/barrier.h"

#include <signal.h>
#include <sys/mman.h>

#include "base/log.h"
#include "base/reserve.h"
#include "os/lock.h"
#include "os/os.h"

static _Atomic uint32_t inside, shut;
static struct lock shut_lock = {.rank = LOCK_BARRIER};
static bool *_Atomic prepared; /* in a page that fork wipes */

static _Thread_local uint32_t depth;
static _Thread_local os_sigset outer_mask;

int barrier_watch_for_strays(void)
{
    bool *const flag = os_alloc(PAGE_BYTES);
    if (!flag)
        return -ENOMEM;
    /* Without this, such a child still dies at its first touch, only with no message. */
    os_call(SYS_madvise, flag, PAGE_BYTES, MADV_WIPEONFORK);
    *flag = true;
    prepared = flag;
    return 0;
}

bool barrier_in_stray_child(void)
{
    return prepared && !*prepared;
}

static void step_out(void)
{
    if (--inside == 0 && shut)
        futex_wake_all(&inside);
}

void barrier_enter_blocked(void)
{
    if (depth++ > 0)
        return;
    if (barrier_in_stray_child())
        log_fatal(SIGSEGV, "this process was forked behind libc's back and has no managed memory");
    for (inside++; shut; inside++) {
        step_out();
        futex_wait(&shut, 1);
    }
}

void barrier_leave_blocked(void)
{
    if (--depth != 0)
        return;
    reserve_restock();
    step_out();
}

void barrier_enter(void)
{
    if (depth == 0)
        outer_mask = os_block_signals();
    barrier_enter_blocked();
}

void barrier_leave(void)
{
    barrier_leave_blocked();
    if (depth == 0)
        os_set_signal_mask(outer_mask);
}

void barrier_shut(void)
{
    step_out();
    lock_acquire(&shut_lock);
    shut = 1;
    for (uint32_t others = inside; others != 0; others = inside)
        futex_wait(&inside, others);
}

void barrier_open(bool in_child)
{
    if (in_child) {
        inside = 0; /* others may have been about to step out again */
        if (prepared)
            *prepared = true;
    }
    inside++;
    shut = 0;
    futex_wake_all(&shut);
    lock_release(&shut_lock);
}
