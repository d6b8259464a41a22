#include "shim/aside.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "os/os.h"
#include "shim/sleep.h"

#define LANDMARK(function, name)                                                                   \
    extern void function(void) __asm__(name) __attribute__((weak, visibility("default")))

/* Go's runtime gets its memory through libc when it is linked with any C. But it keeps its stacks
 * there, and blocks signals by inline system calls, so it would not survive a page fault. */
LANDMARK(go_landmark, "_cgo_topofstack");

/* Chromium counts its threads, and its sandbox refuses the calls that paging needs. Whoever turns
 * that off must set this tunable too, since its allocator has glibc's records paged. */
LANDMARK(chromium_landmark, "ChromeMain");

static bool is_chromium_as_it_comes(void)
{
    const char *const tunables = chromium_landmark ? getenv("GLIBC_TUNABLES") : NULL;
    return chromium_landmark && !(tunables && strstr(tunables, "pthread.stack_cache_size"));
}

enum verdict {
    UNDECIDED,
    PAGE,
    STAND_ASIDE,
};

static _Atomic enum verdict verdict;

static bool decide(enum verdict choice)
{
    enum verdict undecided = UNDECIDED;
    const bool first = atomic_compare_exchange_strong(&verdict, &undecided, choice);
    if (verdict == STAND_ASIDE)
        sleep_end();
    return first;
}

void aside_look(void)
{
    if (verdict != UNDECIDED)
        return;
    if (go_landmark) {
        if (decide(STAND_ASIDE))
            log_info("this is a Go program: its memory will not be paged");
    } else if (is_chromium_as_it_comes()) {
        if (decide(STAND_ASIDE))
            log_info("this is Chromium: its memory will not be paged");
    } else if (cpu_addresses_are_taken() && decide(STAND_ASIDE)) {
        log_warning("the addresses from %p to %p are in use, as under ThreadSanitizer: this "
                    "program's memory will not be paged",
                    (void *)GATE_ADDRESS, (void *)ARENA_END);
    }
}

bool aside_is_needed(void)
{
    aside_look();
    (void)decide(PAGE);
    return aside_is_chosen();
}

bool aside_is_chosen(void)
{
    return verdict == STAND_ASIDE;
}
