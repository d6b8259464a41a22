/* How far the guard has been started. Only guard.c changes it. */
#ifndef USERSWAP_PRELOAD_GUARD_STATE_H
#define USERSWAP_PRELOAD_GUARD_STATE_H

#include <stdbool.h>

extern struct guard_state {
    _Atomic bool started;
    _Atomic bool has_filter;
} guard_state __attribute__((visibility("hidden")));

static inline bool guard_started(void)
{
    return guard_state.started;
}

/* Whether the filter is in force. Without it, calls that glibc makes internally (on stdio buffers,
 * directory streams, mutexes) are not guarded. */
static inline bool guard_has_filter(void)
{
    return guard_state.has_filter;
}

#endif
