/* A batch's way out and back. A swapped page goes out as one word, compressed, or as it is to a
 * slot: the first of these that serves. However it comes back, its checksum is verified last. */

#include "base/config.h"
#include "store/compress.h"
#include "store/costs.h"
#include "store/disk/io.h"
#include "store/disk/slots.h"
#include "store/disk/swapfile.h"
#include "store/pool.h"
#include "store/store.h"

#define NO_REQUEST UINT16_MAX
#define SLOTS_FOR_EACH_BREAK 16

typedef uint64_t __attribute__((may_alias)) word;

void store_begin(struct store_batch *batch, bool write)
{
    batch->planned = batch->in_place = false;
    batch->count = 0;
    io_begin(&batch->io, write);
}

void store_keep_row(struct store_batch *batch)
{
    batch->in_place = true;
}

uint16_t store_add(struct store_batch *batch, struct store_page page)
{
    batch->items[batch->count] = (struct store_item){.page = page};
    return (uint16_t)batch->count++;
}

static struct store_file *locate(struct store_page page, uint32_t *index)
{
    *index = page.offset;
    return page.record ? slots_locate(page.record->place, index) : page.file;
}

const char *store_name(struct store_page page)
{
    uint32_t index = 0;
    if (page.record && !record_has_slot(page.record))
        return compress_name(page.record);
    return locate(page, &index)->name;
}

static bool follows_in_memory(const struct store_item *item)
{
    return (char *)item[-1].page.data + PAGE_BYTES == item->page.data;
}

/* Leaves the sums of the swapped pages in `scratch`. */
static void sum_pages(struct store_batch *batch)
{
    const struct store_item *const items = batch->items;
    for (uint32_t i = 0, end = 1; i < batch->count; i = end++) {
        if (!items[i].page.record)
            continue;
        while (end < batch->count && items[end].page.record && follows_in_memory(&items[end]))
            end++;
        cpu_checksum_pages(items[i].page.data, end - i, &batch->scratch[i]);
    }
}

/* ---- Out ---- */

static bool is_uniform(const word *words)
{
    const word *const end = words + PAGE_BYTES / sizeof *words;
    for (const word *at = words; at < end; at += 8) {
        word difference = 0;
        for (size_t i = 0; i < 8; i++)
            difference |= at[i] ^ *words;
        if (difference)
            return false;
    }
    return true;
}

static bool keep_as_word(struct store_page page)
{
    const word value = *(const word *)page.data;
    if (!(value ? config.tuning.compresses : config.tuning.elides_zeros) || !is_uniform(page.data))
        return false;
    store_forget(page.record, 1);
    if (value) {
        page.record->place = (uint32_t)value;
        page.record->sum = (uint32_t)(value >> 32);
        page.record->form = RECORD_UNIFORM;
    }
    return true;
}

static bool keep_compressed(struct store_page page, struct workspace **space)
{
    slot_t slot = record_has_slot(page.record) ? page.record->place : NO_SLOT;
    const bool in_earnest = costs_favour_compression();
    if ((!in_earnest && !costs_want_sample()) ||
        !compress_put(space, page.record, page.data, !in_earnest))
        return false;
    if (slot != NO_SLOT)
        slots_release(&slot, 1);
    swapfile_warn_if_in_memory();
    return true;
}

/* Until the batch is planned, any other value of `request` marks the items that need one. */
static bool needs_slot(const struct store_item *item)
{
    return item->page.record && item->request != NO_REQUEST;
}

static void set_slot(struct store_record *record, slot_t slot)
{
    record->place = slot;
    record->form = slot == NO_SLOT ? RECORD_NOWHERE : RECORD_SLOT;
}

static void assign_slots(struct store_batch *batch)
{
    slot_t *const slots = batch->scratch;
    struct store_item *const end = batch->items + batch->count;
    uint32_t count = 0, breaks = 0;
    for (const struct store_item *item = batch->items; item < end; item++) {
        if (!needs_slot(item))
            continue;
        slots[count] = record_has_slot(item->page.record) ? item->page.record->place : NO_SLOT;
        /* Neighbours in memory whose slots are not: they would be read back one by one. */
        if (count > 0 && follows_in_memory(item))
            breaks += slots[count] != slots[count - 1] + 1;
        count++;
    }
    if (count == 0)
        return;
    const bool regroup =
        config.tuning.batches && !batch->in_place && breaks > count / SLOTS_FOR_EACH_BREAK + 1;
    const int error = slots_assign(slots, count, regroup ? SLOTS_REGROUPED : SLOTS_IN_PLACE);
    const slot_t *next = slots;
    for (struct store_item *item = batch->items; item < end; item++) {
        if (!needs_slot(item))
            continue;
        set_slot(item->page.record, *next);
        if (*next++ == NO_SLOT) {
            item->error = (int16_t)error;
            item->request = NO_REQUEST;
        }
    }
}

static void plan_writes(struct store_batch *batch)
{
    struct workspace *space = NULL;
    sum_pages(batch);
    for (uint32_t i = 0; i < batch->count; i++) {
        struct store_item *const item = &batch->items[i];
        struct store_record *const record = item->page.record;
        if (!record)
            continue;
        store_outdate(record, 1);
        if (record->sum != 0 && record_kind(record) != RECORD_UNIFORM)
            item->news = record->sum == batch->scratch[i] ? STORE_UNCHANGED : STORE_CHANGED;
        record->sum = batch->scratch[i];
        if (!batch->in_place && (keep_as_word(item->page) || keep_compressed(item->page, &space)))
            item->request = NO_REQUEST;
    }
    compress_done(space);
    assign_slots(batch);
}

/* What the disk has refused may still fit the pool. */
static void finish_writes(struct store_batch *batch)
{
    struct workspace *space = NULL;
    const bool tried = costs_lack_disk();
    for (struct store_item *item = batch->items; item < batch->items + batch->count; item++) {
        if (!item->page.record || (!item->error && item->request == NO_REQUEST))
            continue;
        const int error = item->error;
        costs_note_write(error);
        if (!error || tried || batch->in_place || !costs_lack_disk() ||
            !keep_compressed(item->page, &space))
            continue;
        item->error = 0;
        pool_warn_of_disk(error);
    }
    compress_done(space);
}

/* ---- Back ---- */

struct cursor {
    const struct store_item *item, *end;
};

static const struct store_record *record_ahead(const void *context, uint32_t distance)
{
    const struct cursor *const cursor = context;
    return cursor->item + distance < cursor->end ? cursor->item[distance].page.record : NULL;
}

static void fill_with_word(struct store_page page)
{
    const word value = (word)page.record->sum << 32 | page.record->place;
    for (size_t i = 0, count = PAGE_BYTES / sizeof value; i < count; i++)
        ((word *)page.data)[i] = value;
}

static void finish_reads(struct store_batch *batch)
{
    struct workspace *space = NULL;
    struct store_item *const end = batch->items + batch->count;
    for (struct store_item *item = batch->items; item < end; item++) {
        const struct store_page page = item->page;
        if (page.record && record_kind(page.record) == RECORD_UNIFORM)
            fill_with_word(page);
        else if (page.record && record_is_compressed(page.record))
            item->error = (int16_t)compress_get(&space, page.record, page.data, record_ahead,
                                                &(struct cursor){item, end});
    }
    compress_done(space);
    sum_pages(batch);
    for (uint32_t i = 0; i < batch->count; i++) {
        struct store_item *const item = &batch->items[i];
        const struct store_record *const record = item->page.record;
        if (record && !item->error && record_kind(record) != RECORD_UNIFORM &&
            record_kind(record) != RECORD_UNCHECKED && batch->scratch[i] != record->sum)
            item->error = -EBADMSG;
    }
}

/* ---- Either way ---- */

static void plan(struct store_batch *batch)
{
    if (batch->planned)
        return;
    batch->planned = true;
    batch->swapped = 0;
    if (batch->io.write)
        plan_writes(batch);
    for (struct store_item *item = batch->items; item < batch->items + batch->count; item++) {
        if (item->page.record && !record_has_slot(item->page.record))
            item->request = NO_REQUEST;
        if (item->request == NO_REQUEST)
            continue;
        uint32_t index = 0;
        struct store_file *const file = locate(item->page, &index);
        item->request = io_add(&batch->io, file, index, item->page.data);
        batch->swapped += item->page.record != NULL;
    }
    if (batch->count != 0 && batch->items->page.record)
        costs_note_batch(batch->count, batch->io.write);
}

bool store_submit(struct store_batch *batch)
{
    plan(batch);
    const uint64_t start_ns = os_now_ns();
    const bool under_way = io_submit(&batch->io);
    if (batch->swapped)
        costs_note_wait(os_now_ns() - start_ns, 0, batch->io.write);
    return under_way;
}

int store_complete(struct store_batch *batch)
{
    plan(batch);
    const uint64_t start_ns = os_now_ns();
    io_complete(&batch->io);
    if (batch->swapped)
        costs_note_wait(os_now_ns() - start_ns, batch->swapped, batch->io.write);
    for (struct store_item *item = batch->items; item < batch->items + batch->count; item++) {
        if (item->request != NO_REQUEST)
            item->error = (int16_t)batch->io.requests[item->request].error;
    }
    if (batch->io.write)
        finish_writes(batch);
    else
        finish_reads(batch);
    for (uint32_t i = 0; i < batch->count; i++) {
        if (batch->items[i].error)
            return batch->items[i].error;
    }
    return 0;
}

int store_write_page(struct store_page page)
{
    if (page.record) {
        store_outdate(page.record, 1);
        slot_t slot = record_has_slot(page.record) ? page.record->place : NO_SLOT;
        const int error = slots_assign(&slot, 1, SLOTS_IN_PLACE);
        set_slot(page.record, slot);
        if (error)
            return error;
        uint32_t sum = 0;
        cpu_checksum_pages(page.data, 1, &sum);
        page.record->sum = sum;
    }
    uint32_t index = 0;
    struct store_file *const file = locate(page, &index);
    return io_move(file, index, page.data, 1, true);
}
