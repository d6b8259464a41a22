#include "pager/reclaim/evict.h"

#include "base/log.h"
#include "engine/keep_open.h"
#include "pager/monitor/writes.h"
#include "pager/page/carrier.h"
#include "pager/page/mappings.h"
#include "pager/page/room.h"
#include "pager/page/solitude.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"
#include "stats/stats.h"

#define RETRY_NS 20000000

static _Atomic uint64_t retry_at; /* after a batch that freed nothing */
static _Atomic bool swap_failing;
static _Atomic uint32_t failed_in_a_row; /* victims */

static void note_failure(page_t page, int error)
{
    static _Atomic bool warned[2];
    const page_state state = *state_of(page);
    const bool mapped = state & PAGE_FILE;
    /* These say nothing about the disk: a vfork child, no mappings left, a closed page. */
    if (error == -EAGAIN || error == -ENOMEM || !(state & PROT_READ_WRITE))
        return;
    stats->write_errors++;
    if (!mapped)
        swap_failing = true;
    const bool pool_copes = !mapped && store_pool_room() != 0 && failed_in_a_row < room.used;
    if (pool_copes || atomic_exchange(&warned[mapped], true))
        return;
    log_warning("cannot write %s%s: %s; pages stay in memory, over the limit, until there is room",
                mapped ? "to a mapped file" : "the swap file in ", mapped ? "" : store_directory(),
                mapped ? log_error_text(error) : store_error_text(error));
}

static void mark_absent(page_t page, uint32_t count)
{
    chunk_of(page)->resident -= count;
    pages_release(page, count, *state_of(page) & PAGE_ATTRIBUTES);
}

static bool recycle_carrier(const struct transfer *transfer)
{
    const page_t first = transfer->pages[0];
    if (transfer->alone || transfer->count != CHUNK_PAGES || page_index(first) != 0 ||
        !chunk_of(first)->huge || transfer->pages[CHUNK_PAGES - 1] != first + CHUNK_PAGES - 1 ||
        save_run(transfer, 0) != CHUNK_PAGES || transfer->error[0] ||
        (*state_of(first) & PAGE_ATTRIBUTES) != PAGE_PLAIN)
        return false;
    struct carrier *const carrier =
        carrier_lift(first, state_view(save_state(*state_of(first))).presence);
    if (!carrier)
        return false;
    mark_absent(first, CHUNK_PAGES);
    carrier_set_idle(carrier);
    return true;
}

static void note_gone(page_t page, uint32_t count)
{
    mark_absent(page, count);
    carrier_tidy(page);
}

/* Withdraws the saved pages and puts the others back. Returns how many went. */
static uint32_t discard(struct transfer *transfer)
{
    uint32_t total = 0, range_count = 0;
    for (uint32_t i = 0, count = 0; i < transfer->count; i += count) {
        count = save_run(transfer, i);
        const page_t page = transfer->pages[i];
        const page_state state = *state_of(page) & PAGE_SETTLED;
        const page_state saved = save_state_in(transfer, state);
        const struct iovec range = {page_address(page), count * PAGE_BYTES};
        if (transfer->error[i]) {
            note_failure(page, transfer->error[i]);
            save_restore(page, count, state);
            resident_admit(page, count, state);
            continue;
        }
        carrier_break_up(page);
        const int result =
            engine->withdraw(range.iov_base, range.iov_len, state_view(saved), transfer->alone);
        if (result < 0 && engine->splits_mappings) /* it may have closed some of them */
            engine_insist(pages_change(page, count, state & PAGE_ATTRIBUTES, saved),
                          range.iov_base);
        if (result == WITHDRAWN_AND_GONE)
            note_gone(page, count);
        else if (result == 0)
            transfer->ranges[range_count++] = range;
        else
            resident_admit(page, count, saved);
        total += result < 0 ? 0 : count;
        if (engine->splits_mappings || (state & PAGE_HIDDEN))
            mappings_note_split();
    }
    engine_discard(transfer->ranges, range_count);
    for (const struct iovec *range = transfer->ranges; range < transfer->ranges + range_count;
         range++)
        note_gone(page_at(range->iov_base), (uint32_t)(range->iov_len / PAGE_BYTES));
    return total;
}

static void note_writes(const struct transfer *transfer)
{
    uint32_t counts[STORE_UNCHANGED + 1] = {0}, clean = 0;
    for (uint32_t i = 0; i < transfer->count; i++) {
        if (transfer->item[i] == NOT_IN_BATCH)
            clean++;
        else
            counts[store_news(&transfer->batch, transfer->item[i])]++;
    }
    const bool huge = chunk_of(transfer->pages[0])->huge;
    if (!huge || clean < transfer->count)
        writes_note(huge, counts[STORE_CHANGED], counts[STORE_UNCHANGED] + clean);
}

static int finish(struct transfer *transfer)
{
    const int error = save_end(transfer);
    if (!error && transfer->batch.count != 0)
        swap_failing = false;
    note_writes(transfer);
    const bool recycled = recycle_carrier(transfer);
    const uint32_t gone = recycled ? CHUNK_PAGES : discard(transfer);
    stats->evictions += gone;
    /* With a pool, the next victims may compress though these did not. */
    failed_in_a_row = gone ? 0 : MIN(failed_in_a_row + transfer->count, ARENA_PAGES);
    const bool hopeful = gone || (store_pool_room() != 0 && failed_in_a_row <= room.used);
    retry_at = hopeful ? 0 : os_now_ns() + RETRY_NS;
    room_fit_pool(recycled ? 0 : gone);
    if (store_pool_is_short() && carrier_drop_idle(false)) /* or a sweep would free no room */
        room_fit_pool(0);
    room_end_move(0, transfer->count);
    transfer_put(transfer);
    return error;
}

void evict_flush(void)
{
    if (!resident_has_flushes())
        return;
    struct transfer *const transfer = transfer_get(OUTBOUND);
    resident_take_flushes(transfer);
    save_in_place(transfer); /* a page that fails stays dirty, and eviction reports why */
}

bool evict_pages(uint32_t wanted)
{
    if ((retry_at && os_now_ns() < retry_at) || !keep_open_from_now())
        return false;
    struct transfer *const transfer = transfer_get(OUTBOUND);
    const bool hopeful = resident_take_victims(transfer, wanted);
    if (transfer->count == 0) {
        transfer_put(transfer);
    } else {
        transfer->finish = finish;
        /* It saves splits, but without markers too few to be worth waiting for the disk. */
        transfer->alone = (engine_has_markers() || store_compresses()) &&
                          !chunk_of(transfer->pages[0])->huge && solitude_holds();
        save_begin(transfer);
        if (!transfer->alone && store_submit(&transfer->batch))
            flight_launch(transfer);
        else
            finish(transfer);
    }
    evict_flush();
    return hopeful;
}

void evict_retry_now(void)
{
    retry_at = 0;
}

bool evict_is_failing(void)
{
    return swap_failing;
}
