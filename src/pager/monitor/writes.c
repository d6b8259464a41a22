#include "pager/monitor/writes.h"

#include "base/odds.h"

enum {
    MEMORY_PAGES = 16 * CHUNK_PAGES,
    MEMORY_IN_CHUNKS = 128 * CHUNK_PAGES, /* longer, since a wrong "no" splits a huge page */
    FEW_PAGES = 4, /* of a chunk: more faults than these cost what writing all of it does */
};

static struct odds in_chunks;
static struct odds scattered = {.wrong = 1};

void writes_note(bool huge, uint32_t changed, uint32_t unchanged)
{
    odds_add(huge ? &in_chunks : &scattered, changed, unchanged,
             huge ? MEMORY_IN_CHUNKS : MEMORY_PAGES);
}

bool writes_fill_chunk(page_t page)
{
    if (odds_at_least(&in_chunks, FEW_PAGES, CHUNK_PAGES))
        return true;
    uint32_t dirty = 0;
    for (page_t at = chunk_start(page); at < chunk_end(page); at++)
        dirty += (*state_of(at) & PAGE_DIRTY) != 0;
    /* Programs also write what was there already, as a count that goes up and down. */
    if (dirty >= FEW_PAGES)
        writes_note(true, CHUNK_PAGES, 0);
    return dirty >= FEW_PAGES;
}

bool writes_follow_reads(void)
{
    return odds_at_least(&scattered, 1, 2);
}
