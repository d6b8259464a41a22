/* mlockall. The kernel would lock the pager's own frames along with the rest, so any form of it
 * ends paging: every region is locked, and new memory is the kernel's, until munlockall. */
#include <sys/mman.h>

#include "guard/keep.h"
#include "memory/calls.h"
#include "memory/memory.h"
#include "os/os.h"
#include "stats/stats.h"

static _Atomic long locked_process; /* a child inherits no lock */

bool memory_is_all_locked(void)
{
    return locked_process != 0 && locked_process == os_call(SYS_getpid);
}

static int set_all_locked(bool on)
{
    struct region_info region;
    int error = 0;
    for (char *at = (char *)ARENA_START;
         !error && pager_started() && arena_contains(at) && pager_query(at, &region);
         at = (char *)region.start + region.size) {
        if (region.kind != REGION_FOREIGN && ((region.traits & TRAIT_LOCKED) != 0) != on) {
            keep_note_change(region.start);
            error = pager_set_trait(region.start, region.size, TRAIT_LOCKED, on);
        }
    }
    return error;
}

/* Finds out whether RLIMIT_MEMLOCK allows it before anything is read back from disk. */
static long try_limit(void)
{
    const size_t size = stats->managed_bytes;
    const long trial = size == 0 ? 0
                                 : os_call(SYS_mmap, 0, size, PROT_NONE,
                                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
    if (trial < 0)
        return trial == -EAGAIN ? -ENOMEM : trial;
    os_free((void *)trial, size);
    return 0;
}

long memory_lock_all(int flags)
{
    const int scope = MCL_CURRENT | MCL_FUTURE;
    if (!(flags & scope) || flags & ~(scope | MCL_ONFAULT))
        return -EINVAL;
    const bool was_locked = memory_is_all_locked();
    long error = was_locked ? 0 : try_limit();
    if (error)
        return error;
    locked_process = os_call(SYS_getpid);
    error = set_all_locked(true);
    if (!error)
        error = memory_kernel(SYS_mlockall, flags);
    if (error && !was_locked) {
        (void)set_all_locked(false); /* the first error is the one to report */
        locked_process = 0;
    }
    return error;
}

long memory_unlock_all(void)
{
    const long error = memory_kernel(SYS_munlockall);
    locked_process = 0;
    return error ? error : set_all_locked(false);
}
