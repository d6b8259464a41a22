/* The library's start and end in a process. */
#include <sys/mman.h>

#include "base/config.h"
#include "base/log.h"
#include "budget/budget.h"
#include "guard/guard.h"
#include "guard/ring.h"
#include "os/os.h"
#include "pager/pager.h"
#include "process/fork.h"
#include "shim/aside.h"
#include "shim/shim.h"
#include "shim/sleep.h"
#include "stats/exit.h"

#define ROOM_TO_WAKE (16 * CHUNK_BYTES)

enum engagement {
    ENGAGEMENT_UNTRIED,
    ENGAGEMENT_DONE,
    ENGAGEMENT_FAILED,
};

static _Atomic enum engagement engagement;

static void introduce(void)
{
    pager_set_shim(guard_before_region);
}

/* Ahead of the core's constructor, which has the earliest priority that the attribute allows. */
__attribute__((section(".init_array.00100"), used)) static void (*const first)(void) = introduce;

static bool is_kept_off_by_ring(void)
{
    const bool found = ring_is_in_the_way();
    if (found)
        log_warning(
            "the program has set up io_uring, whose buffers cannot be guarded: "
            "its memory will not be paged (with USERSWAP_ENGINE=mprotect it is refused one)");
    return found;
}

/* A pager without address space for its records would end a program that could have gone on. */
static bool has_room_to_wake(void)
{
    const long trial = os_call(SYS_mmap, 0, ROOM_TO_WAKE, PROT_NONE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (trial >= 0)
        os_free((void *)trial, ROOM_TO_WAKE);
    return trial >= 0;
}

bool shim_engage(void)
{
    /* Threads may race here: both calls act once, and return only when that is done. A vfork child
     * would keep the descriptors and handlers to itself, and leave its parent the memory. */
    if (engagement == ENGAGEMENT_UNTRIED && !fork_in_vfork_child() &&
        (!sleep_has_begun() || has_room_to_wake())) {
        const int saved_errno = errno;
        sleep_end();
        introduce();
        fork_install_handlers();
        const bool started = !aside_is_needed() && !is_kept_off_by_ring() && pager_start() == 0;
        if (started)
            guard_start();
        engagement = started ? ENGAGEMENT_DONE : ENGAGEMENT_FAILED;
        errno = saved_errno;
    }
    return engagement == ENGAGEMENT_DONE;
}

__attribute__((constructor(101))) static void start(void)
{
    const int saved_errno = errno;
    shim_prepare_look_ups();
    fork_install_handlers();
    if (shim_preloaded()) {
        budget_announce();
        aside_look();
        if (config.engine != ENGINE_AUTO && !aside_is_needed() && pager_start() != 0)
            shim_refuse_to_run();
    }
    errno = saved_errno;
}

/* A pager that has started reports for itself. */
__attribute__((destructor(101))) static void finish(void)
{
    if (shim_preloaded() && !pager_started())
        stats_report(budget_lorm);
}
