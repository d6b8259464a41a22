/* A batch's way to the disk and back: slots and checksums first, and verification last. */
#include "base/config.h"
#include "store/disk/io.h"
#include "store/store.h"

#define NO_REQUEST UINT16_MAX
#define SLOTS_FOR_EACH_BREAK 16

void store_begin(struct store_batch *batch, bool write)
{
    batch->planned = false;
    batch->count = 0;
    io_begin(&batch->io, write);
}

uint16_t store_add(struct store_batch *batch, struct store_page page)
{
    batch->items[batch->count] = (struct store_item){.page = page};
    return (uint16_t)batch->count++;
}

static struct store_file *locate(struct store_page page, uint32_t *index)
{
    *index = page.offset;
    return page.record ? slots_locate(page.record->slot, index) : page.file;
}

const char *store_name(struct store_page page)
{
    uint32_t index = 0;
    return locate(page, &index)->name;
}

/* Until the batch is planned, any other value of `request` marks the items that need one. */
static bool goes_by_slot(const struct store_item *item)
{
    return item->page.record && item->request != NO_REQUEST;
}

static bool follows_in_memory(const struct store_item *item)
{
    return (char *)item[-1].page.data + PAGE_BYTES == item->page.data;
}

/* Leaves the sums of the pages that go by slot in `scratch`. */
static void sum_pages(struct store_batch *batch)
{
    const struct store_item *const items = batch->items;
    for (uint32_t i = 0, end = 1; i < batch->count; i = end++) {
        if (!goes_by_slot(&items[i]))
            continue;
        while (end < batch->count && goes_by_slot(&items[end]) && follows_in_memory(&items[end]))
            end++;
        cpu_checksum_pages(items[i].page.data, end - i, &batch->scratch[i]);
    }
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

static void assign_slots(struct store_batch *batch)
{
    slot_t *const slots = batch->scratch;
    struct store_item *const end = batch->items + batch->count;
    uint32_t count = 0, breaks = 0;
    for (const struct store_item *item = batch->items; item < end; item++) {
        if (!goes_by_slot(item))
            continue;
        slots[count] = item->page.record->slot;
        /* Neighbours in memory whose slots are not: they would be read back one by one. */
        if (count > 0 && follows_in_memory(item))
            breaks += slots[count] != slots[count - 1] + 1;
        count++;
    }
    if (count == 0)
        return;
    const bool regroup = config.tuning.batches && breaks > count / SLOTS_FOR_EACH_BREAK + 1;
    const int error = slots_assign(slots, count, regroup);
    const slot_t *next = slots;
    for (struct store_item *item = batch->items; item < end; item++) {
        if (goes_by_slot(item) && (item->page.record->slot = *next++) == NO_SLOT) {
            item->error = (int16_t)error;
            item->request = NO_REQUEST;
        }
    }
}

static void plan_writes(struct store_batch *batch)
{
    sum_pages(batch);
    for (uint32_t i = 0; i < batch->count; i++) {
        struct store_item *const item = &batch->items[i];
        struct store_record *const record = item->page.record;
        if (!record)
            continue;
        if (store_holds(record))
            item->news = record->sum == batch->scratch[i] ? STORE_UNCHANGED : STORE_CHANGED;
        record->sum = batch->scratch[i];
        if (config.tuning.elides_zeros && is_zero(item->page.data)) {
            store_forget(record, 1);
            item->request = NO_REQUEST;
        }
    }
    assign_slots(batch);
}

static void plan(struct store_batch *batch)
{
    if (batch->planned)
        return;
    batch->planned = true;
    if (batch->io.write)
        plan_writes(batch);
    for (struct store_item *item = batch->items; item < batch->items + batch->count; item++) {
        if (item->request == NO_REQUEST)
            continue;
        uint32_t index = 0;
        struct store_file *const file = locate(item->page, &index);
        item->request = io_add(&batch->io, file, index, item->page.data);
    }
}

bool store_submit(struct store_batch *batch)
{
    plan(batch);
    return io_submit(&batch->io);
}

int store_complete(struct store_batch *batch)
{
    plan(batch);
    io_complete(&batch->io);
    if (!batch->io.write)
        sum_pages(batch);
    int first_error = 0;
    for (uint32_t i = 0; i < batch->count; i++) {
        struct store_item *const item = &batch->items[i];
        if (item->request != NO_REQUEST)
            item->error = (int16_t)batch->io.requests[item->request].error;
        if (!item->error && !batch->io.write && goes_by_slot(item) &&
            batch->scratch[i] != item->page.record->sum)
            item->error = -EBADMSG;
        first_error = first_error ? first_error : item->error;
    }
    return first_error;
}

bool store_reached_disk(const struct store_batch *batch)
{
    return batch->io.request_count > 0;
}

int store_write_page(struct store_page page)
{
    if (page.record) {
        const int error = slots_assign(&page.record->slot, 1, false);
        if (error)
            return error;
        cpu_checksum_pages(page.data, 1, &page.record->sum);
    }
    uint32_t index = 0;
    struct store_file *const file = locate(page, &index);
    return io_move(file, index, page.data, 1, true);
}
