/* Records, and the store's life cycle. batch.c moves the pages. */
#include "store/store.h"

#include <string.h>

#include "store/disk/async.h"
#include "store/disk/swapfile.h"

#define GROUP 64

void store_forget(struct store_record *records, uint32_t count)
{
    slot_t slots[GROUP];
    uint32_t gathered = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (store_holds(&records[i]))
            slots[gathered++] = records[i].slot;
        records[i] = (struct store_record){0};
        if (gathered == GROUP || (gathered != 0 && i + 1 == count)) {
            slots_release(slots, gathered);
            gathered = 0;
        }
    }
}

void store_move(struct store_record *to, struct store_record *from, uint32_t count)
{
    memcpy(to, from, count * sizeof *to);
    memset(from, 0, count * sizeof *from);
}

bool store_is_asynchronous(void)
{
    return async_has_worked();
}

const char *store_directory(void)
{
    return swapfile_directory();
}

bool store_record_is_sound(const struct store_record *record)
{
    return slots_is_taken(record->slot);
}

uint64_t store_pages_held(void)
{
    return slots_in_use();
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
    if (in_child)
        async_after_fork();
    slots_after_fork(in_child);
}

void store_exit(void)
{
    slots_exit();
}
