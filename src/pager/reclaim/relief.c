#include "pager/reclaim/relief.h"

#include "pager/page/mappings.h"
#include "pager/page/transfer.h"
#include "pager/reclaim/evict.h"

static bool evict_about(uint32_t pages)
{
    bool more = true;
    for (uint32_t done = 0; more && done < pages; done += TRANSFER_PAGES) {
        evict_retry_now(); /* a batch may fail for want of a mapping, and the next free some */
        more = evict_pages(MIN(pages - done, TRANSFER_PAGES));
        flight_finish_all();
    }
    return more;
}

/* The policy will take these for pages that were not referenced. */
static bool reveal_about(uint32_t runs)
{
    for (page_t page = 0, count = 0; runs > 0; page += MAX(count, 1)) {
        page = chunk_next(page, ARENA_PAGES);
        if (page == ARENA_PAGES)
            return false;
        const page_state state = *state_of(page) & PAGE_SETTLED;
        count = 0;
        while ((state & PAGE_HIDDEN) && page + count < chunk_end(page) &&
               page_try_claim(page + count, PAGE_SETTLED, state))
            count++;
        if (count == 0)
            continue;
        const page_state open = state & ~(page_state)PAGE_HIDDEN;
        const bool done = pages_change(page, count, state, open) == 0;
        pages_release(page, count, done ? open : state);
        runs -= done;
    }
    return true;
}

void relief_check(bool now)
{
    mappings_count(now, engine->splits_mappings ? evict_about : reveal_about);
}
