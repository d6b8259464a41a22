/* Records, and the store's life cycle. batch.c moves the pages. */
#include "store/store.h"

#include "base/config.h"
#include "store/costs.h"
#include "store/disk/async.h"
#include "store/disk/poll.h"
#include "store/disk/swapfile.h"
#include "store/pool.h"

#define GROUP 64

void store_outdate(struct store_record *records, uint32_t count)
{
    for (struct store_record *record = records; record < records + count; record++) {
        if (record_is_compressed(record))
            pool_release(record);
    }
}

void store_forget(struct store_record *records, uint32_t count)
{
    slot_t slots[GROUP];
    uint32_t gathered = 0;
    store_outdate(records, count);
    for (uint32_t i = 0; i < count; i++) {
        if (record_has_slot(&records[i]))
            slots[gathered++] = records[i].place;
        records[i] = (struct store_record){0};
        if (gathered == GROUP || (gathered != 0 && i + 1 == count)) {
            slots_release(slots, gathered);
            gathered = 0;
        }
    }
}

void store_move(struct store_record *to, struct store_record *from, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        if (record_is_compressed(&from[i])) {
            pool_move(&to[i], &from[i]);
        } else {
            to[i] = from[i];
            from[i] = (struct store_record){0};
        }
    }
}

int32_t store_fit_pool(uint32_t allowance, uint32_t offer, uint32_t unused)
{
    return config.tuning.batches ? pool_fit(allowance, offer, unused) : 0;
}

uint32_t store_pool_room(void)
{
    return pool_room();
}

bool store_pool_is_short(void)
{
    return pool_is_short();
}

bool store_compresses(void)
{
    return costs_favour_compression();
}

bool store_is_asynchronous(void)
{
    return async_has_worked();
}

const char *store_directory(void)
{
    return swapfile_directory();
}

const char *store_error_text(int error)
{
    return swapfile_error_text(error);
}

bool store_record_is_sound(const struct store_record *record)
{
    return !record_has_slot(record) || slots_is_taken(record->place);
}

bool store_takes_space(const struct store_record *record)
{
    return record_kind(record) > RECORD_UNIFORM;
}

uint64_t store_pages_held(void)
{
    return slots_in_use() - packed_slots() + pool_pages_held();
}

void store_prepare(void)
{
    slots_prepare();
}

void store_before_fork(void)
{
    slots_before_fork();
}

void store_after_fork(bool in_child)
{
    if (in_child) {
        async_after_fork();
        poll_after_fork();
        store_forget_rows();
    }
    slots_after_fork(in_child);
}

void store_exit(void)
{
    slots_exit();
}
