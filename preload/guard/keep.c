#include "guard/keep.h"

#include <pthread.h>

#include "os/os.h"
#include "pager/pager.h"
#include "shim/plots.h"
#include "shim/shim.h"

static _Atomic bool changed;

void keep_note_change(const void *address)
{
    struct region_info region;
    if (!changed && arena_contains(address) && pager_query(address, &region) &&
        (region.kind == REGION_MALLOC || region.kind == REGION_HEAP))
        changed = true;
}

void keep_distrust_heap(void)
{
    changed = true;
}

bool keep_heap_changed(void)
{
    return changed;
}

void keep_resident(const void *address, size_t size)
{
    plots_withhold(address, size);
    if (!arena_contains(address) || !pager_started())
        return;
    const uintptr_t start = align_down(untagged(address), PAGE_BYTES);
    const uintptr_t end = align_up(untagged(address) + size, PAGE_BYTES);
    struct region_info region;
    if (pager_query((const void *)start, &region) && (region.traits & TRAIT_STACK) &&
        (uintptr_t)region.start <= start && (uintptr_t)region.start + region.size >= end)
        return;
    keep_note_change(address);
    if (pager_set_trait((void *)start, end - start, TRAIT_STACK, true) != 0)
        pager_pin(address, size, ACCESS_WRITE);
}

/* When a thread dies, the kernel walks the list of the robust mutexes that it holds, and silently
 * gives up at one that is not resident. */
SHIM_EXPORT int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes)
{
    int robustness = PTHREAD_MUTEX_STALLED;
    if (attributes && arena_contains(mutex) &&
        pthread_mutexattr_getrobust(attributes, &robustness) == 0 &&
        robustness == PTHREAD_MUTEX_ROBUST)
        keep_resident(mutex, sizeof(pthread_mutex_t));
    return SHIM_NEXT(pthread_mutex_init)(mutex, attributes);
}
