#include "pager/monitor/writes.h"

#include "base/odds.h"
#include "os/cpu.h"

enum {
    MEMORY_PAGES = 16 * CHUNK_PAGES,
    PAGES_FOR_A_FAULT = 16, /* of a huge page, that can be written in the time of one */
};

static struct odds in_chunks;
static struct odds scattered = {.wrong = 1};

void writes_note(bool huge, uint32_t changed, uint32_t unchanged)
{
    odds_add(huge ? &in_chunks : &scattered, changed, unchanged, MEMORY_PAGES);
}

bool writes_fill_chunks(void)
{
    return odds_at_least(&in_chunks, 1, PAGES_FOR_A_FAULT);
}

bool writes_follow_reads(void)
{
    return odds_at_least(&scattered, 1, 2);
}
