#include "heap/route.h"

#include <link.h>
#include <malloc.h>
#include <unistd.h>

#include "base/config.h"
#include "budget/budget.h"
#include "guard/state.h"
#include "heap/class.h"
#include "heap/lock.h"
#include "memory/memory.h"
#include "os/os.h"
#include "shim/shim.h"

#define MAX_DEFAULT_SMALL ((uint64_t)8 << 20)

/* What small allocations have taken from the next allocator is measured by sampling: the granules
 * of address space in which a block has been seen. Samples are closer than a granule is long, so
 * growth is never missed, while reuse adds nothing and free has no accounts to keep. */
#define GRANULE_BYTES ((uintptr_t)16 << 10)
#define SAMPLE_BYTES (GRANULE_BYTES / 2)
#define GRANULE_SLOTS ((uintptr_t)1 << 22)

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
static _Atomic uint64_t granules_seen[GRANULE_SLOTS / 64];
static _Atomic uint64_t taken_bytes;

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
    return MIN(budget_lorm() / 16, MAX_DEFAULT_SMALL);
}

void route_meter(const void *block, size_t size)
{
    const uintptr_t last = ((uintptr_t)block + size) / GRANULE_BYTES;
    for (uintptr_t granule = (uintptr_t)block / GRANULE_BYTES; granule <= last; granule++) {
        _Atomic uint64_t *const word = &granules_seen[granule % GRANULE_SLOTS / 64];
        const uint64_t bit = (uint64_t)1 << (granule % 64);
        if (*word & bit || atomic_fetch_or(word, bit) & bit)
            continue;
        taken_bytes += GRANULE_BYTES;
        if (taken_bytes > small_allowance())
            stage = STAGE_PAGING;
    }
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
    return large && from_libc ? if_filtered(ROUTE_LARGE) : ROUTE_NEXT;
}

static enum route choose_while_metering(void)
{
    if (config.small == 0) {
        stage = STAGE_PAGING;
        return if_filtered(ROUTE_SMALL);
    }
    route_credit = MIN(config.threshold, config.small == SMALL_OFF ? SIZE_MAX : SAMPLE_BYTES);
    return config.small == SMALL_OFF ? ROUTE_NEXT : ROUTE_NEXT_METERED;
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
    if (size >= config.threshold)
        return if_paging_works(ROUTE_LARGE);
    const enum route route =
        now == STAGE_METERING ? choose_while_metering() : if_filtered(ROUTE_SMALL);
    return route == ROUTE_SMALL && size >= routing.small_end ? ROUTE_LARGE : route;
}
