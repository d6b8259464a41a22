/* Records faults in the file that USERSWAP_TRACE names. Each record is in the kernel's hands before
 * the call returns, so no way of dying loses one. A failure ends the recording with one warning.
 *
 * All is async-signal-safe. Callers have signals blocked and may hold any of the pager's locks. */
#ifndef USERSWAP_STATS_TRACE_H
#define USERSWAP_STATS_TRACE_H

#include "base/config.h"
#include "stats/trace_format.h"

void trace_start(void);      /* when the pager starts, once the engine and policy are named */
void trace_after_fork(void); /* in the child, which gets a file of its own at its first fault */
void trace_sample(void);     /* notes the gauges, as faults do of their own accord */
void trace_end(void);        /* at normal exit */

/* Pages are numbered from the start of the arena. `target` matters only to TRACE_MOVE. */
void trace_record(enum trace_kind kind, uint32_t first, uint32_t count, uint32_t target);

static inline void trace_pages(enum trace_kind kind, uint32_t first, uint32_t count)
{
    if (config.trace)
        trace_record(kind, first, count, 0);
}

#endif
