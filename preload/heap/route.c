#include "heap/route.h"

#include <link.h>
#include <malloc.h>
#include <unistd.h>

#include "base/config.h"
#include "budget/budget.h"
#include "guard/state.h"
#include "heap/class.h"
#include "heap/lock.h"
#include "heap/pool.h"
#include "memory/asleep.h"
#include "memory/lock_all.h"
#include "os/os.h"
#include "shim/meter.h"
#include "shim/shim.h"
#include "shim/sleep.h"

#define MAX_DEFAULT_SMALL ((uint64_t)8 << 20)
#define BUSY_SAMPLES 4096

enum stage {
    STAGE_UNKNOWN,
    STAGE_LEARNING,
    STAGE_ASIDE,    /* the next allocator gets everything */
    STAGE_METERING, /* it gets the small blocks */
    STAGE_PAGING,
};

struct routing routing;
_Thread_local size_t route_credit;

static _Atomic enum stage stage;

static enum stage survey(void)
{
    if (!shim_preloaded())
        return STAGE_ASIDE;
    routing.libc = object_of_libc().whole;
    routing.loader = object_around(_r_debug.r_brk).whole;
    /* A tool that only watches malloc has no reason to define this one. */
    routing.next_is_paged = !route_is_glibc(SHIM_NEXT(malloc_usable_size));
    if (routing.next_is_paged)
        return STAGE_ASIDE;
    routing.small_end = MIN(config.threshold, CLASS_MAX_BYTES + 1);
    routing.owns_arena = true;
    return STAGE_METERING;
}

__attribute__((constructor(102))) static void learn(void)
{
    enum stage unknown = STAGE_UNKNOWN;
    if (atomic_compare_exchange_strong(&stage, &unknown, STAGE_LEARNING))
        stage = survey();
}

static uint64_t small_allowance(void)
{
    if (config.small != SMALL_DEFAULT)
        return config.small;
    return sleep_has_begun() ? 0 : MIN(budget_lorm() / 16, MAX_DEFAULT_SMALL);
}

static enum route if_paging_works(enum route route)
{
    return !heap_reentered() && !memory_is_all_locked() && shim_engage() ? route : ROUTE_NEXT;
}

/* For memory that reaches the kernel from inside glibc, as a path or a mutex does. */
static enum route if_filtered(enum route route)
{
    if (config.guard != GUARD_SECCOMP || if_paging_works(route) == ROUTE_NEXT)
        return ROUTE_NEXT;
    return guard_has_filter() ? route : ROUTE_NEXT;
}

/* Its large blocks hold the program's data: qsort, getline, open_memstream. */
static enum route choose_for_glibc(size_t size, const void *caller)
{
    const bool large = size >= MAX(config.threshold, CLASS_MAX_BYTES);
    const bool from_libc = extent_contains(&routing.libc, caller);
    if (!large || !from_libc)
        return ROUTE_NEXT;
    return sleep_admit(size) ? ROUTE_NEXT_ADMITTED : if_filtered(ROUTE_LARGE);
}

/* A block that is metered in any case leaves the credit alone, or it could hide the smaller ones.
 */
static void renew_credit(size_t size)
{
    if (size < meter_longest_gap())
        route_credit = MIN(config.threshold, meter_next_gap());
}

static bool arena_is_open(void)
{
    return !heap_reentered() && asleep_can_map();
}

/* The small heap is quicker than a detour to glibc, once enough calls have paid for its start. */
static bool is_busy(void)
{
    static _Thread_local uint32_t samples;
    static _Atomic bool busy;
    if (!busy && ++samples == BUSY_SAMPLES && sleep_can_spare(POOL_CHUNK_BYTES))
        busy = true;
    return busy;
}

static enum route choose_while_metering(size_t size)
{
    if (config.small == SMALL_OFF) {
        route_credit = config.threshold;
        return ROUTE_NEXT;
    }
    const bool allowed = meter_bytes() < small_allowance();
    if (sleep_goes_on() && !allowed && config.guard == GUARD_SECCOMP &&
        (sleep_outgrows_glibc(size) || (size < meter_longest_gap() && is_busy())) &&
        arena_is_open())
        return ROUTE_SMALL;
    if (sleep_lasts || allowed) {
        renew_credit(size);
        return ROUTE_NEXT_METERED;
    }
    stage = STAGE_PAGING;
    return if_filtered(ROUTE_SMALL);
}

enum route route_choose(size_t size, const void *caller)
{
    /* Before glibc 2.34 dlsym allocates, and from within it the next allocator cannot be found. */
    if (stage == STAGE_UNKNOWN && environ && SHIM_NEXT(malloc_usable_size))
        learn();
    const enum stage now = stage;
    if (now < STAGE_ASIDE)
        return ROUTE_NEXT;
    if (now == STAGE_ASIDE) {
        if (routing.next_is_paged)
            return route_is_glibc(caller) ? ROUTE_SPARE : ROUTE_NEXT;
        route_credit = SIZE_MAX;
        return ROUTE_NEXT;
    }
    if (route_is_glibc(caller))
        return choose_for_glibc(size, caller);
    if (size >= config.threshold && sleep_outgrows_glibc(size) && arena_is_open())
        return ROUTE_LARGE;
    if (size >= config.threshold)
        return sleep_admit(size) ? ROUTE_NEXT_ADMITTED : if_paging_works(ROUTE_LARGE);
    const enum route route =
        now == STAGE_METERING ? choose_while_metering(size) : if_filtered(ROUTE_SMALL);
    return route == ROUTE_SMALL && size >= routing.small_end ? ROUTE_LARGE : route;
}

void route_settle(enum route route, const void *block, size_t size)
{
    if (block && route >= ROUTE_NEXT_METERED)
        meter_note(block, size);
    if (route == ROUTE_NEXT_ADMITTED)
        sleep_dismiss(size);
}

/* glibc may be in the middle of a fork, when the budget cannot be asked. */
void *route_note_late(void *block, size_t size, const void *caller)
{
    meter_note(block, size);
    if (!route_is_glibc(caller) || size >= CLASS_MAX_BYTES)
        (void)sleep_goes_on(); /* if not, the next request finds that out */
    return block;
}
