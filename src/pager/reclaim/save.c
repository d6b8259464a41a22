#include "pager/reclaim/save.h"

#include "base/config.h"
#include "os/cpu.h"
#include "pager/page/mappings.h"

#define SLOTS_FOR_EACH_BREAK 16

page_state save_state(page_state settled)
{
    return settled & PAGE_DIRTY ? settled & ~(page_state)(PAGE_DIRTY | PAGE_HIDDEN) : settled;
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

static bool is_zero(const char *data)
{
    typedef uint64_t __attribute__((may_alias)) word;
    for (const word *at = (const word *)data; at < (const word *)(data + PAGE_BYTES); at += 8) {
        if (at[0] | at[1] | at[2] | at[3] | at[4] | at[5] | at[6] | at[7])
            return false;
    }
    return true;
}

static bool is_readable(page_state state)
{
    return state & PROT_READ_WRITE;
}

/* `request` marks the pages that are to be written, until they are given one. */
static void select_run(struct transfer *transfer, uint32_t i, uint32_t count)
{
    const page_t first = transfer->pages[i];
    const page_state state = *state_of(first) & PAGE_SETTLED;
    const int error = state & PAGE_DIRTY ? pages_change(first, count, state, save_state(state)) : 0;
    const bool drops_zeros = config.mode == MODE_FAST && !(state & PAGE_FILE) && is_readable(state);
    for (uint32_t k = 0; k < count; k++) {
        transfer->error[i + k] = (int16_t)error;
        transfer->request[i + k] = NO_REQUEST;
        if (error || !(state & PAGE_DIRTY))
            continue;
        if (!drops_zeros || !is_zero(page_address(first + k)))
            transfer->request[i + k] = 0;
        else if (*slot_of(first + k) != NO_SLOT)
            store_release(slot_of(first + k), 1);
    }
}

static bool needs_slot(const struct transfer *transfer, uint32_t i)
{
    return transfer->request[i] != NO_REQUEST && !(*state_of(transfer->pages[i]) & PAGE_FILE);
}

static void assign_slots(struct transfer *transfer)
{
    slot_t *const slots = transfer->scratch;
    uint32_t count = 0, breaks = 0;
    for (uint32_t i = 0; i < transfer->count; i++) {
        if (!needs_slot(transfer, i))
            continue;
        slots[count] = *slot_of(transfer->pages[i]);
        /* Neighbours in memory whose slots are not: they would be read back one by one. */
        if (count > 0 && transfer->pages[i] == transfer->pages[i - 1] + 1)
            breaks += slots[count] != slots[count - 1] + 1;
        count++;
    }
    if (count == 0)
        return;
    const bool regroup = config.mode == MODE_FAST && breaks > count / SLOTS_FOR_EACH_BREAK + 1;
    const int error = store_assign(slots, count, regroup);
    for (uint32_t i = 0, k = 0; i < transfer->count; i++) {
        if (!needs_slot(transfer, i))
            continue;
        *slot_of(transfer->pages[i]) = slots[k];
        if (slots[k++] == NO_SLOT) {
            transfer->error[i] = (int16_t)error;
            transfer->request[i] = NO_REQUEST;
        }
    }
}

/* A page that the program has closed must stay closed, so it is copied out by force. */
static int write_copy(page_t page, char *copy)
{
    uint32_t index = 0;
    struct store_file *const file = page_home(page, &index);
    const int error = engine_force(page_address(page), copy, PAGE_BYTES, false);
    if (error)
        return error;
    cpu_checksum_pages(copy, 1, sum_of(page));
    return store_write_page(file, index, copy);
}

static void add_to_batch(struct transfer *transfer, uint32_t i)
{
    const page_t page = transfer->pages[i];
    if (is_readable(*state_of(page))) {
        uint32_t index = 0;
        struct store_file *const file = page_home(page, &index);
        transfer->request[i] = store_add(&transfer->batch, file, index, page_address(page));
    } else {
        transfer->error[i] = (int16_t)write_copy(page, transfer->page);
        transfer->request[i] = NO_REQUEST;
    }
}

void save_begin(struct transfer *transfer)
{
    for (uint32_t i = 0, count = 0; i < transfer->count; i += count) {
        count = transfer_alike(transfer, i);
        select_run(transfer, i, count);
    }
    assign_slots(transfer);
    for (uint32_t i = 0; i < transfer->count; i++) {
        if (transfer->request[i] != NO_REQUEST)
            add_to_batch(transfer, i);
    }
    for (uint32_t i = 0; i < transfer->batch.piece_count; i++) {
        const struct iovec piece = transfer->batch.pieces[i];
        const page_t end = page_at(piece.iov_base) + (page_t)(piece.iov_len / PAGE_BYTES);
        for (page_t page = page_at(piece.iov_base); page < end; page = chunk_end(page))
            cpu_checksum_pages(page_address(page), MIN(end, chunk_end(page)) - page, sum_of(page));
    }
}

int save_end(struct transfer *transfer)
{
    store_complete(&transfer->batch);
    int first_error = 0;
    for (uint32_t i = 0; i < transfer->count; i++) {
        if (transfer->request[i] != NO_REQUEST)
            transfer->error[i] = (int16_t)transfer->batch.requests[transfer->request[i]].error;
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
        uint32_t index = 0;
        struct store_file *const file = page_home(page, &index);
        if (pages_change(page, 1, state, state & ~(page_state)PAGE_HIDDEN) == 0)
            open &= ~(page_state)PAGE_HIDDEN;
        if (is_readable(state)) {
            error = store_write_page(file, index, page_address(page));
        } else {
            struct transfer *const staging = transfer_get(OUTBOUND);
            error = write_copy(page, staging->page);
            transfer_put(staging);
        }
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
