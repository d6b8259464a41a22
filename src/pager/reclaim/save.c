#include "pager/reclaim/save.h"

#include "pager/page/mappings.h"

page_state save_state(page_state settled)
{
    return settled & PAGE_DIRTY ? settled & ~(page_state)(PAGE_DIRTY | PAGE_HIDDEN) : settled;
}

page_state save_state_in(const struct transfer *transfer, page_state settled)
{
    return transfer->alone && !(settled & PAGE_HIDDEN) ? settled : save_state(settled);
}

uint32_t save_run(const struct transfer *transfer, uint32_t i)
{
    const uint32_t most = transfer_alike(transfer, i);
    uint32_t count = 1;
    while (count < most && transfer->error[i + count] == transfer->error[i])
        count++;
    return count;
}

void save_restore(page_t page, uint32_t count, page_state settled)
{
    engine_insist(pages_change(page, count, save_state(settled), settled), page_address(page));
}

static bool is_readable(page_state state)
{
    return state & PROT_READ_WRITE;
}

static int write_now(page_t page, char *staging)
{
    if (is_readable(*state_of(page)))
        return store_write_page(page_for_store(page, page_address(page)));
    /* A page that the program has closed must stay closed, so it is copied out by force. */
    const int error = engine_force(page_address(page), staging, PAGE_BYTES, false);
    return error ? error : store_write_page(page_for_store(page, staging));
}

static void add_run(struct transfer *transfer, uint32_t i, uint32_t count)
{
    const page_t first = transfer->pages[i];
    const page_state state = *state_of(first) & PAGE_SETTLED;
    const int error = pages_change(first, count, state, save_state_in(transfer, state));
    for (page_t page = first; page < first + count; page++, i++) {
        transfer->error[i] = (int16_t)error;
        transfer->item[i] = NOT_IN_BATCH;
        if (error || !(state & PAGE_DIRTY))
            continue;
        if (is_readable(state))
            transfer->item[i] =
                store_add(&transfer->batch, page_for_store(page, page_address(page)));
        else
            transfer->error[i] = (int16_t)write_now(page, transfer->page);
    }
}

void save_begin(struct transfer *transfer)
{
    for (uint32_t i = 0, count = 0; i < transfer->count; i += count) {
        count = transfer_alike(transfer, i);
        add_run(transfer, i, count);
    }
}

int save_end(struct transfer *transfer)
{
    store_complete(&transfer->batch);
    int first_error = 0;
    for (uint32_t i = 0; i < transfer->count; i++) {
        if (transfer->item[i] != NOT_IN_BATCH)
            transfer->error[i] = (int16_t)store_error(&transfer->batch, transfer->item[i]);
        if (!first_error)
            first_error = transfer->error[i];
    }
    return first_error;
}

int save_in_place(struct transfer *transfer)
{
    save_begin(transfer);
    const int error = save_end(transfer);
    for (uint32_t i = 0, count = 0; i < transfer->count; i += count) {
        count = save_run(transfer, i);
        const page_t page = transfer->pages[i];
        const page_state state = *state_of(page) & PAGE_SETTLED;
        page_state settled = transfer->error[i] ? state : save_state(state);
        if (transfer->error[i])
            save_restore(page, count, state);
        else if ((state & PAGE_HIDDEN) &&
                 pages_change(page, count, settled, settled | PAGE_HIDDEN) == 0)
            settled |= PAGE_HIDDEN;
        if (engine->splits_mappings)
            mappings_note_split();
        pages_release(page, count, settled);
    }
    transfer_put(transfer);
    return error;
}

/* The kernel may be writing to it, so it cannot be protected, and stays dirty. */
static int save_pinned(page_t page)
{
    pages_claim_run(page, page + 1);
    const page_state state = *state_of(page);
    int error = 0;
    page_state open = state;
    if ((state & PAGE_DIRTY) && (state & PAGE_FILE)) {
        if (pages_change(page, 1, state, state & ~(page_state)PAGE_HIDDEN) == 0)
            open &= ~(page_state)PAGE_HIDDEN;
        struct transfer *const staging = transfer_get(OUTBOUND);
        error = write_now(page, staging->page);
        transfer_put(staging);
    }
    pages_release(page, 1, open);
    return error;
}

int save_range(page_t page, page_t end)
{
    int first_error = 0;
    while ((page = chunk_next(page, end)) < end) {
        const page_state state = page_wait(page);
        int error = 0;
        if (!(state & PAGE_DIRTY)) {
            page++;
        } else if (state & PAGE_FIXED) {
            error = save_pinned(page++);
        } else {
            struct transfer *const transfer = transfer_get(OUTBOUND);
            for (const page_t stop = MIN(end, chunk_end(page));
                 page < stop && page_try_claim(page, PAGE_FIXED | PAGE_DIRTY, PAGE_DIRTY); page++)
                transfer->pages[transfer->count++] = page;
            error = save_in_place(transfer);
        }
        first_error = first_error ? first_error : error;
    }
    return first_error;
}
