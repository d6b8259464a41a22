#include "pager/monitor/observe.h"

#include <sys/resource.h>

#include "pager/monitor/thrashing.h"
#include "pager/monitor/working_set.h"
#include "pager/page/barrier.h"
#include "stats/stats.h"
#include "stats/trace.h"

void observe_load(page_t page, uint32_t count, bool dirty)
{
    trace_pages(dirty ? TRACE_LOAD_DIRTY : TRACE_LOAD, page, count);
    thrashing_note_load(page, count);
    if (config.working_set_ns)
        working_set_note(page, count, true);
}

void observe_reference(page_t page, uint32_t count, bool write)
{
    trace_pages(write ? TRACE_DIRTY : TRACE_TOUCH, page, count);
    if (config.working_set_ns)
        working_set_note(page, count, false);
}

void observe_free(page_t page, uint32_t count)
{
    trace_pages(TRACE_FREE, page, count);
    thrashing_forget(page, count);
    if (config.working_set_ns)
        working_set_forget(page, count);
}

void observe_move(page_t from, page_t to, uint32_t count)
{
    trace_record(TRACE_MOVE, from, count, to);
    thrashing_forget(from, count);
    if (config.working_set_ns)
        working_set_forget(from, count);
}

bool observe_whole_chunk(page_t page)
{
    return config.working_set_ns && working_set_watches_whole(page);
}

void observe_start(void)
{
    trace_start();
}

void observe_after_fork(void)
{
    trace_after_fork();
    thrashing_after_fork();
}

void observe_exit(void)
{
    struct rusage usage;
    if (os_call(SYS_getrusage, RUSAGE_SELF, &usage) == 0)
        stats->user_time_ns =
            ((uint64_t)usage.ru_utime.tv_sec * 1000000 + (uint64_t)usage.ru_utime.tv_usec) * 1000;
    if (config.trace) {
        barrier_enter();
        trace_end();
        barrier_leave();
    }
}
