#include "pager/relief.h"

#include "pager/lend.h"
#include "pager/page/mappings.h"
#include "pager/page/transfer.h"
#include "pager/reclaim/evict.h"

#define RELIEFS_BEFORE_WAITING 2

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

/* What a page could be instead, to merge with its neighbours. The policy will take a hidden one for
 * a page that was not referenced, and a clean one will be written for nothing. */
static page_state merging_state(page_state state)
{
    const bool may_dirty =
        engine_has_markers() && (state & (PAGE_RESIDENT | PAGE_FILE)) == PAGE_RESIDENT;
    return (state & ~(page_state)PAGE_HIDDEN) | (may_dirty ? PAGE_DIRTY : 0);
}

static bool open_about(uint32_t runs)
{
    for (page_t page = 0, count = 0; runs > 0; page += MAX(count, 1)) {
        page = chunk_next(page, ARENA_PAGES);
        if (page == ARENA_PAGES)
            return false;
        if (page_index(page) == 0 && engine_has_markers() && chunk_of(page)->resident != 0)
            mappings_mark_chunk(page);
        const page_state state = *state_of(page) & PAGE_SETTLED, open = merging_state(state);
        count = open == state ? 0 : pages_try_claim_run(page, chunk_end(page), state);
        if (count == 0)
            continue;
        const bool done = count < CHUNK_PAGES && pages_change(page, count, state, open) == 0;
        pages_release(page, count, done ? open : state);
        runs -= done;
    }
    return true;
}

/* Without markers it is closed pages that merge, and a hidden one comes back without I/O. */
static bool hide_about(uint32_t runs)
{
    static page_t hand; /* only one thread counts mappings at a time */
    for (uint32_t laps = 0, count = 0; runs > 0; hand += MAX(count, 1)) {
        hand = chunk_next(hand, ARENA_PAGES);
        if (hand == ARENA_PAGES && (++laps == 2 || (hand = chunk_next(0, hand)) == ARENA_PAGES))
            return false;
        const page_state state = *state_of(hand) & PAGE_SETTLED;
        const bool open = (state & (PAGE_RESIDENT | PAGE_HIDDEN | PAGE_HELD)) == PAGE_RESIDENT;
        for (count = 0; open && hand + count < chunk_end(hand); count++) {
            if (!page_try_claim(hand + count, PAGE_SETTLED | PAGE_FIXED, state))
                break;
        }
        if (count == CHUNK_PAGES)
            pages_release(hand, count, state);
        else if (count != 0)
            runs -= pages_hide(hand, count, state);
    }
    return true;
}

static bool relieve(uint32_t wanted)
{
    if (engine->splits_mappings && !engine_has_markers())
        return lend_about(wanted) || (engine_merges_closed() && hide_about(wanted)) ||
               evict_about(wanted);
    const bool more = open_about(wanted) || (engine->splits_mappings && evict_about(wanted));
    if (engine_has_markers())
        mappings_close_empty_chunks();
    return more;
}

void relief_check(void)
{
    mappings_count(false, relieve);
}

bool relief_after_refusal(struct refusals *refusals)
{
    mappings_count(true, relieve);
    return ++refusals->count <= RELIEFS_BEFORE_WAITING || reserve_wait(&refusals->doubts);
}
