#include "cli/sim/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "os/os.h"

#define INTERVAL_NS UINT64_C(250000000)

static struct {
    const char *activity; /* NULL while nothing is to be shown */
    uint64_t done, total, due_ns;
    int width; /* of the longest line so far */
} progress;

void progress_begin(const char *activity, uint64_t total)
{
    progress.activity = isatty(STDERR_FILENO) ? activity : NULL;
    progress.done = 0;
    progress.total = total;
    progress.due_ns = os_now_ns() + INTERVAL_NS;
}

void progress_advance(uint64_t units)
{
    progress.done += units;
    if (!progress.activity || os_now_ns() < progress.due_ns)
        return;
    progress.due_ns = os_now_ns() + INTERVAL_NS;
    const int width = progress.total ? fprintf(stderr, "\r%s: %3.0f%%", progress.activity,
                                               100 * (double)progress.done / (double)progress.total)
                                     : fprintf(stderr, "\r%s: %10s", progress.activity,
                                               text_bytes(progress.done).text);
    progress.width = MAX(progress.width, width);
}

void progress_end(void)
{
    if (progress.width > 0)
        fprintf(stderr, "\r%*s\r", progress.width, "");
    progress.activity = NULL;
    progress.width = 0;
}
