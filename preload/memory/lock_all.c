/* mlockall. The kernel would lock the pager's own frames along with the rest, so any form of it
 * ends paging: every region is locked, and new memory is the kernel's, until munlockall. */
#include "memory/lock_all.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "guard/keep.h"
#include "memory/calls.h"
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

/* ---- MCL_CURRENT, where only the library's own address space exceeds RLIMIT_MEMLOCK ---- */

extern char own_variables[] __asm__("__bss_start") __attribute__((visibility("hidden")));
extern char own_variables_end[] __asm__("_end") __attribute__((visibility("hidden")));

static _Atomic bool program_has_unreserved;

void memory_note_unreserved(void)
{
    program_has_unreserved = true;
}

struct tally {
    uint64_t bytes;
    int flags; /* 0 only counts */
};

static void lock_range(struct tally *tally, uintptr_t start, uintptr_t end)
{
    if (start >= end)
        return;
    tally->bytes += end - start;
    if (tally->flags) /* mlockall too passes over pages that cannot be brought in */
        (void)memory_kernel(SYS_mlock2, start, end - start,
                            tally->flags & MCL_ONFAULT ? MLOCK_ONFAULT : 0);
}

static bool lock_unless_ours(const struct kernel_mapping *mapping, void *tally)
{
    if (mapping->anonymous && strstr(mapping->flags, " nr") && !program_has_unreserved &&
        !arena_contains((void *)mapping->start))
        return true;
    lock_range(tally, mapping->start,
               MIN(mapping->end, align_up((uintptr_t)own_variables, PAGE_BYTES)));
    lock_range(tally, MAX(mapping->start, align_up((uintptr_t)own_variables_end, PAGE_BYTES)),
               mapping->end);
    return true;
}

static long lock_one_by_one(int flags)
{
    struct rlimit limit = {0};
    struct tally tally = {0};
    if (os_call(SYS_prlimit64, 0, RLIMIT_MEMLOCK, NULL, &limit) < 0 ||
        !memory_each_mapping(lock_unless_ours, &tally) || tally.bytes > limit.rlim_cur)
        return -ENOMEM;
    tally.flags = flags;
    if (!memory_each_mapping(lock_unless_ours, &tally))
        return -ENOMEM;
    return flags & MCL_FUTURE ? memory_kernel(SYS_mlockall, flags & ~MCL_CURRENT) : 0;
}

static long lock_in_kernel(int flags)
{
    const long error = memory_kernel(SYS_mlockall, flags);
    return error == -ENOMEM ? lock_one_by_one(flags) : error;
}

/* ---- The calls ---- */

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
        error = lock_in_kernel(flags);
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
