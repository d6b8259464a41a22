#include "pager/page/loan.h"

#include "stats/stats.h"

#define MOST_RECALLS 6

void loan_begin(page_t first)
{
    for (page_t page = first; page < chunk_end(first); page++) {
        *state_of(page) &= ~(page_state)PAGE_CONTENT;
        *state_of(page) |= PAGE_IN_FLIGHT;
    }
    stats->lent_bytes += CHUNK_BYTES;
    stats_raise(&stats->peak_lent_bytes, stats->lent_bytes);
    chunk_of(first)->lent = true;
    /* Those who came too early to recall it are asleep. */
    for (page_t page = first; page < chunk_end(first); page++)
        page_wake(page);
}

bool loan_recall(page_t page)
{
    struct chunk *const chunk = chunk_of(page);
    if (!chunk->lent || !atomic_exchange(&chunk->lent, false))
        return false;
    char *const address = page_address(chunk_start(page));
    engine_insist(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED), address);
    stats->lent_bytes -= CHUNK_BYTES;
    chunk->scattered_loads = 0;
    chunk->recalls = (uint8_t)MIN(chunk->recalls + 1, MOST_RECALLS);
    pages_release(chunk_start(page), CHUNK_PAGES, PAGE_PLAIN);
    return true;
}

void loan_recall_all(void)
{
    for (page_t page = 0;
         stats->lent_bytes != 0 && (page = chunk_next(page, ARENA_PAGES)) < ARENA_PAGES;
         page += CHUNK_PAGES)
        loan_recall(page);
}
