#include "pager/fetch/load.h"

#include <signal.h>
#include <string.h>

#include "base/config.h"
#include "base/log.h"
#include "pager/fetch/absorb.h"
#include "pager/monitor/observe.h"
#include "pager/monitor/writes.h"
#include "pager/page/carrier.h"
#include "pager/page/mappings.h"
#include "pager/page/solitude.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "stats/stats.h"

#define MOST_READS_AHEAD 16
#define LEAST_TO_COMPLETE 32 /* absent pages for which a chunk is made a huge page again */

static char *buffer_of(const struct transfer *transfer, uint32_t i)
{
    if (!transfer->carrier)
        return transfer->page;
    return transfer->carrier->data +
           (transfer->completes ? page_index(transfer->pages[i]) : i) * PAGE_BYTES;
}

static bool is_whole(const struct transfer *transfer)
{
    return transfer->completes && transfer->count == CHUNK_PAGES;
}

/* Claims the absent pages that are like `model`, which is ours already. */
static void claim(struct transfer *transfer, struct window window, page_t model)
{
    const page_state attributes = *state_of(model) & PAGE_ATTRIBUTES;
    bool stored = false;
    for (page_t page = window.start; page < window.end; page += window.skip + 1) {
        if (page == model || (chunk_find(page) && page_try_claim(page, PAGE_SETTLED, attributes))) {
            transfer->pages[transfer->count++] = page;
            stored |= page_is_stored(page);
        }
    }
    transfer->completes = window.skip == 0 && transfer->count >= LEAST_TO_COMPLETE &&
                          transfer->count + chunk_of(model)->resident == CHUNK_PAGES &&
                          attributes == PAGE_PLAIN && carrier_unit() == CHUNK_PAGES &&
                          carrier_can_be_placed() && (stored || carrier_pay_for_fresh_chunk());
    transfer->stored = stored;
}

static void let_go(const struct transfer *transfer, uint32_t from)
{
    for (uint32_t i = from; i < transfer->count; i++)
        pages_release(transfer->pages[i], 1, *state_of(transfer->pages[i]));
}

static bool take_room(struct transfer *transfer, bool insist)
{
    if (transfer->completes || (transfer->stored && transfer->count > 1)) {
        const uint32_t unit = transfer->completes ? CHUNK_PAGES : carrier_unit();
        transfer->carrier = transfer->count <= unit ? reclaim_take_carrier(unit) : NULL;
        if (!transfer->carrier)
            return false;
    }
    if (!is_whole(transfer) && !reclaim_take(transfer->count, insist)) {
        if (transfer->carrier)
            carrier_set_idle(transfer->carrier);
        return false;
    }
    room_begin_move();
    return true;
}

static void plan_reads(struct transfer *transfer)
{
    const bool fresh = transfer->carrier && transfer->carrier->fresh;
    for (uint32_t i = 0; i < transfer->count; i++) {
        const page_t page = transfer->pages[i];
        if (page_is_stored(page))
            store_add(&transfer->batch, page_for_store(page, buffer_of(transfer, i)));
        else if (fresh)
            *(volatile char *)buffer_of(transfer, i) = 0; /* no page of a carrier may be missing */
        else if (transfer->carrier)
            memset(buffer_of(transfer, i), 0, PAGE_BYTES);
    }
}

static _Noreturn void report_loss(page_t page, int error)
{
    const char *cause = log_error_text(error);
    if (error == -EBADMSG)
        cause = "its checksum does not match, so the file was altered";
    else if (error == -ENODATA)
        cause = "the file was truncated";
    log_fatal(SIGBUS, "cannot read the page at %p back from %s: %s", (void *)page_address(page),
              store_name(page_for_store(page, NULL)), cause);
}

/* Returns how many of the pages, from the first, are in. */
static uint32_t install(struct transfer *transfer, int *error)
{
    const page_state settled = (*state_of(transfer->pages[0]) & PAGE_ATTRIBUTES) | PAGE_RESIDENT |
                               (transfer->writable ? PAGE_DIRTY : 0);
    const struct view view = state_view(settled);
    const bool alone = engine_has_markers() && transfer->stored && transfer->writable &&
                       !is_whole(transfer) && solitude_holds();
    uint32_t done = 0;
    while (done < transfer->count) {
        const page_t page = transfer->pages[done];
        const uint32_t count = transfer_alike(transfer, done);
        const char *const source = transfer->stored ? buffer_of(transfer, done) : NULL;
        if (!is_whole(transfer))
            *error = reserve_try(
                engine->install(page_address(page), source, count * PAGE_BYTES, view, alone));
        else if (carrier_place(transfer->carrier, page, view.presence))
            transfer->carrier = NULL;
        else
            *error = -ENOMEM;
        if (*error)
            break;
        if (engine->splits_mappings)
            mappings_note_split();
        chunk_of(page)->resident += count;
        if (transfer->writable)
            store_outdate(record_of(page), count);
        observe_load(page, count, transfer->writable);
        resident_admit(page, count, settled);
        done += count;
    }
    return done;
}

static int finish(struct transfer *transfer)
{
    int error = store_complete(&transfer->batch);
    if (error && error != -ENOMEM && transfer->count == 1 && !transfer->finish)
        report_loss(transfer->pages[0], error);
    const bool absorbed = !error && transfer->completes && absorb_chunk(transfer);
    uint32_t done = absorbed ? transfer->count : 0;
    if (!error && !absorbed)
        done = install(transfer, &error);
    if (error == -ENOTRECOVERABLE)
        engine_die_on(error, page_address(transfer->pages[done]));
    let_go(transfer, done);
    stats->pages_loaded += done;
    if (transfer->carrier)
        carrier_set_idle(transfer->carrier);
    /* A chunk that is a carrier has the carrier's room. */
    const uint32_t unused = is_whole(transfer) ? 0 : transfer->count - done;
    room_end_move(absorbed ? CHUNK_PAGES : unused, 0);
    transfer_put(transfer);
    return error;
}

static bool starts_dirty(const struct transfer *transfer, enum access access, bool faulted_alone)
{
    if (*state_of(transfer->pages[0]) & PAGE_FILE) /* it gets back only what was really written */
        return access == ACCESS_WRITE && faulted_alone;
    if (access == ACCESS_WRITE || !transfer->stored) /* zeros cost nothing to write, if elided */
        return access == ACCESS_WRITE || config.tuning.elides_zeros;
    /* A clean page would bypass the pool, and with markers is the only kind that costs mappings. */
    return config.tuning.moves_runs && !transfer->completes &&
           (store_compresses() || writes_follow_reads() ||
            (engine_has_markers() && mappings_are_many()));
}

/* Gets room for the claimed pages and plans their reads, or else gives everything back. */
static bool prepare(struct transfer *transfer, enum access access, bool insist)
{
    if (transfer->count == 0 || !take_room(transfer, insist)) {
        let_go(transfer, 0);
        transfer_put(transfer);
        return false;
    }
    transfer->writable = starts_dirty(transfer, access, insist);
    transfer->finish = NULL;
    plan_reads(transfer);
    return true;
}

int load_pages(page_t page, struct window window, enum access access)
{
    static _Thread_local uint32_t failures;
    if (window_pages(window) < CHUNK_PAGES || window.skip != 0)
        mappings_before_scatter(page);
    if (!page_try_claim(page, PAGE_MAPPED | PAGE_RESIDENT, PAGE_MAPPED))
        return -EAGAIN;
    struct transfer *const transfer = transfer_get(INBOUND);
    claim(transfer, window, page);
    const bool alone = transfer->count == 1;
    if (!prepare(transfer, access, alone))
        return -EAGAIN;
    const int error = finish(transfer);
    failures = error && error != -ENOMEM && alone ? failures + 1 : 0;
    if (failures > 3)
        engine_die_on(error, page_address(page));
    return error;
}

void load_ahead(struct window window, enum access access)
{
    page_t model = window.start;
    while (model < window.end &&
           !page_try_claim(model, PAGE_MAPPED | PAGE_RESIDENT | PAGE_HELD, PAGE_MAPPED))
        model++;
    if (model == window.end)
        return;
    struct transfer *const transfer = transfer_get(INBOUND);
    claim(transfer, window, model);
    if (!transfer->stored || !store_is_asynchronous() || store_is_compressed(record_of(model)) ||
        !(*state_of(model) & PAGE_PROT) || (*state_of(model) & PAGE_FILE)) {
        let_go(transfer, 0);
        transfer_put(transfer);
        return;
    }
    if (flight_count(INBOUND) >= MIN(MOST_READS_AHEAD, room.allowance / carrier_unit() / 4))
        flight_finish_oldest(INBOUND);
    if (!prepare(transfer, access, false))
        return;
    transfer->finish = finish;
    if (store_submit(&transfer->batch))
        flight_launch(transfer);
    else
        finish(transfer);
}
