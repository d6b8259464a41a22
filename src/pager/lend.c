#include "pager/lend.h"

#include <signal.h>

#include "base/config.h"
#include "base/log.h"
#include "budget/budget.h"
#include "pager/fetch/load.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/loan.h"
#include "pager/page/mappings.h"
#include "pager/page/room.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"
#include "service/service.h"
#include "stats/stats.h"

enum {
    SCATTERED = 8, /* loads that lend a chunk; twice as many after each recall */
    SENTRY_EVERY =
        16, /* chunks. A sweep faults in these, and then recalls the others as it comes */
    CHECK_MS = 500,
};

static _Atomic bool allowed, needed;

void lend_allow(void)
{
    allowed = true;
}

static bool may_lend(void)
{
    return allowed && config.tuning.lends_chunks && engine->splits_mappings &&
           !engine_has_markers() && budget_is_automatic() && service_running() && !config.trace &&
           !config.working_set_ns;
}

void lend_check(void)
{
    const int error = store_check_rows();
    if (error)
        log_fatal(SIGBUS,
                  "the kernel could not write pages to the swap file in %s, and they are lost: %s",
                  store_directory(), log_error_text(error));
}

void lend_recall_all(void)
{
    if (stats->lent_bytes == 0)
        return;
    loan_recall_all();
    lend_check();
}

static uint64_t watch(uint64_t now_ns)
{
    (void)now_ns;
    if (!budget_is_automatic()) {
        barrier_enter_blocked();
        loan_recall_all();
        barrier_leave_blocked();
    }
    lend_check();
    return CHECK_MS * NS_PER_MS;
}

static void release_chunk(page_t first, uint32_t count)
{
    for (page_t page = first; page < first + count; page++)
        pages_release(page, 1, *state_of(page));
}

static bool claim_chunk(page_t first)
{
    uint32_t count = 0;
    while (count < CHUNK_PAGES &&
           page_try_claim(first + count, PAGE_ATTRIBUTES | PAGE_PINS, PAGE_PLAIN))
        count++;
    if (count < CHUNK_PAGES)
        release_chunk(first, count);
    return count == CHUNK_PAGES;
}

/* Leaves the pages readable at most, or after an error as they were. */
static int save_row(page_t first)
{
    struct transfer *const transfer = transfer_get(OUTBOUND);
    store_keep_row(&transfer->batch);
    for (page_t page = first; page < chunk_end(first); page++) {
        if (*state_of(page) & PAGE_DIRTY)
            transfer->pages[transfer->count++] = page;
    }
    save_begin(transfer);
    const int error = save_end(transfer);
    for (uint32_t i = 0, count = 0; error && i < transfer->count; i += count) {
        count = transfer_alike(transfer, i);
        save_restore(transfer->pages[i], count, *state_of(transfer->pages[i]));
    }
    transfer_put(transfer);
    return error;
}

static bool make_row(page_t first)
{
    if (chunk_of(first)->resident != CHUNK_PAGES || !store_make_row(record_of(first)))
        return false;
    for (page_t page = first; page < chunk_end(first); page++)
        *state_of(page) |=
            PAGE_DIRTY; /* saving closes it to writes anyway, and a failure opens it */
    return true;
}

/* The file has the same bytes as the resident pages, so readers notice nothing. */
static bool hand_over(page_t first)
{
    struct chunk *const chunk = chunk_of(first);
    char *const address = page_address(first);
    const uint32_t resident = chunk->resident;
    const int error = reserve_try(store_map_row(record_of(first), address));
    if (error)
        allowed = error == -ENOMEM;
    if (error && os_is_mapped(address, CHUNK_BYTES)) {
        for (page_t page = first; page < chunk_end(first); page++)
            pages_release(page, 1, save_state(*state_of(page)));
        return false;
    }
    if (error)
        engine_insist(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED), address);
    resident_forget(first, CHUNK_PAGES);
    chunk->huge = false;
    chunk->resident = 0;
    room_give_back(resident);
    stats->evictions += resident;
    if (error)
        pages_release(first, CHUNK_PAGES, PAGE_PLAIN);
    else
        loan_begin(first);
    carrier_tidy(first);
    return true;
}

static bool is_plain(page_t first)
{
    return (*state_of(first) & (PAGE_ATTRIBUTES | PAGE_PINS)) == PAGE_PLAIN &&
           pages_alike(first, chunk_end(first), PAGE_ATTRIBUTES | PAGE_PINS) == CHUNK_PAGES;
}

static bool lend(page_t first)
{
    chunk_of(first)->scattered_loads = 0;
    if (!is_plain(first) || loan_covers(first))
        return false;
    if (!store_is_row(record_of(first))) {
        if (!store_could_make_row())
            return false;
        page_t absent = first;
        while (absent < chunk_end(first) && (page_wait(absent) & PAGE_RESIDENT))
            absent++;
        if (absent < chunk_end(first))
            load_pages(absent, window_of(first, chunk_end(first)), ACCESS_WRITE);
    }
    if (!claim_chunk(first))
        return false;
    if ((!store_is_row(record_of(first)) && !make_row(first)) || save_row(first) != 0) {
        release_chunk(first, CHUNK_PAGES);
        return false;
    }
    service_add(watch);
    return hand_over(first);
}

static uint32_t count_runs(page_t page)
{
    uint32_t runs = 0;
    for (const page_t end = chunk_end(page); page < end; runs++)
        page += pages_alike(page, end, PAGE_SETTLED);
    return runs;
}

static bool is_sentry(page_t page)
{
    return (page >> CHUNK_BITS) % SENTRY_EVERY == 0;
}

bool lend_about(uint32_t mappings)
{
    if (!may_lend())
        return false;
    needed = true;
    flight_finish_all(); /* or their chunks would be passed over, and sentries lent instead */
    uint32_t freed = 0;
    for (uint32_t pass = 0; pass < 2; pass++) { /* the sentries go last */
        for (page_t page = 0;
             freed < mappings && (page = chunk_next(page, ARENA_PAGES)) < ARENA_PAGES;
             page += CHUNK_PAGES) {
            const uint32_t runs = is_sentry(page) == pass ? count_runs(page) : 0;
            if (runs > 2 * SCATTERED && lend(page))
                freed += runs;
        }
    }
    return freed >= mappings;
}

/* What is resident when a chunk is lent must be read again, so with room for many times the pages
 * that mappings allow, it does not wait for them to run out. */
static bool is_needed(void)
{
    if (!needed && mappings_are_many() && room.allowance / 4 > mappings_kernel_limit())
        needed = true;
    return needed;
}

void lend_after_fault(page_t page)
{
    if (!is_needed() || is_sentry(page) || !may_lend())
        return;
    struct chunk *const chunk = chunk_of(page);
    if (++chunk->scattered_loads >= SCATTERED << chunk->recalls)
        lend(chunk_start(page));
}

void lend_before_sweep(page_t page, int32_t direction, uint32_t passed)
{
    for (uint32_t chunks = MIN(4 * passed / CHUNK_PAGES, SENTRY_EVERY); needed && chunks > 0;
         chunks--) {
        page += (page_t)direction * CHUNK_PAGES;
        if (loan_covers(page) && reserve_missing() == 0) /* a recall takes a mapping */
            loan_recall(page);
    }
}
