#include "pager/fetch/absorb.h"

#include <string.h>

#include "pager/monitor/observe.h"
#include "pager/page/carrier.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"

/* Lists the chunk's other pages in `others`, claimed, or claims none. Returns how many. */
static uint32_t claim_others(struct transfer *transfer)
{
    const page_state mask = (PAGE_SETTLED & ~(page_state)PAGE_DIRTY) | PAGE_PINS;
    const page_t first = chunk_start(transfer->pages[0]);
    uint32_t count = 0;
    for (page_t page = first, i = 0; page < chunk_end(first); page++) {
        if (i < transfer->count && transfer->pages[i] == page) {
            i++;
        } else if (page_try_claim(page, mask, PAGE_PLAIN | PAGE_RESIDENT)) {
            transfer->others[count++] = page;
        } else {
            for (uint32_t k = 0; k < count; k++)
                pages_release(transfer->others[k], 1, *state_of(transfer->others[k]));
            return 0;
        }
    }
    return count;
}

/* Keeps them from being written. With markers that takes mappings, and if those run out it leaves
 * the pages as they were, and unclaimed. */
static bool protect_others(const struct transfer *transfer, uint32_t total)
{
    uint32_t tried = 0;
    int error = 0;
    for (uint32_t count = 0; !error && tried < total; tried += count) {
        const page_t page = transfer->others[tried];
        const page_state state = *state_of(page) & PAGE_SETTLED;
        count = pages_alike(page, chunk_end(page), PAGE_SETTLED);
        error = pages_change(page, count, state, save_state(state));
    }
    /* Backwards, since a later run may have taken the mappings that an earlier one freed. */
    for (uint32_t end = total, i = total; error && end > 0; end = i) {
        const page_t last = transfer->others[--i];
        const page_state state = *state_of(last) & PAGE_SETTLED;
        while (i > 0 && transfer->others[i - 1] + 1 == transfer->others[i] &&
               (*state_of(transfer->others[i - 1]) & PAGE_SETTLED) == state)
            i--;
        if (i < tried)
            save_restore(transfer->others[i], end - i, state);
        pages_release(transfer->others[i], end - i, state);
    }
    return !error;
}

/* Returns whether any of them was dirty. */
static bool copy_others(const struct transfer *transfer, uint32_t total)
{
    bool dirty = false;
    for (uint32_t i = 0, count = 0; i < total; i += count) {
        const page_t page = transfer->others[i];
        const page_state state = *state_of(page) & PAGE_SETTLED;
        count = pages_alike(page, chunk_end(page), PAGE_SETTLED);
        memcpy(transfer->carrier->data + page_index(page) * PAGE_BYTES, page_address(page),
               count * PAGE_BYTES);
        resident_forget(page, count);
        dirty |= (state & PAGE_DIRTY) != 0;
    }
    return dirty;
}

bool absorb_chunk(struct transfer *transfer)
{
    const uint32_t others = claim_others(transfer);
    if (others == 0 || !protect_others(transfer, others))
        return false;
    const page_t first = chunk_start(transfer->pages[0]);
    const bool dirty = copy_others(transfer, others) || transfer->writable;
    const page_state settled = PAGE_PLAIN | PAGE_RESIDENT | (dirty ? PAGE_DIRTY : 0);
    if (!carrier_place(transfer->carrier, first, state_view(settled).presence)) {
        /* The resident pages may have gone with the attempt, but the carrier has them all. */
        char *const address = page_address(first);
        engine_insist(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED), address);
        engine_insist(engine->install(address, transfer->carrier->data, CHUNK_BYTES,
                                      state_view(settled), false),
                      address);
        carrier_discard(transfer->carrier);
    }
    transfer->carrier = NULL;
    for (uint32_t i = 0, count = 0; i < transfer->count; i += count) {
        count = transfer_alike(transfer, i);
        observe_load(transfer->pages[i], count, dirty);
    }
    if (dirty)
        store_outdate(record_of(first), CHUNK_PAGES);
    chunk_of(first)->resident += transfer->count;
    resident_admit(first, CHUNK_PAGES, settled);
    return true;
}
