/* Rows of slots, for the kernel to page. */
#include <sys/mman.h>

#include "store/costs.h"
#include "store/disk/io.h"
#include "store/disk/slots.h"
#include "store/disk/swapfile.h"
#include "store/store.h"

/* A page of the swap file, through which to ask after errors. An overlay file system hides them
 * from every call on a descriptor but fsync, which would write all that is dirty. */
static void *_Atomic witness;
static const struct store_file *_Atomic witnessed;

/* A direct read must find what was written through a mapping, and on NFS for one it does not. */
static bool disk_will_do(void)
{
    return !costs_lack_disk() && !swapfile_is_remote();
}

bool store_is_row(const struct store_record *records)
{
    slot_t slots[CHUNK_PAGES / 8];
    for (uint32_t i = 0; i < CHUNK_PAGES; i++) {
        slots[i % COUNT_OF(slots)] = records[i].place;
        if (!record_has_slot(&records[i]) || records[i].place != records->place + i ||
            ((i + 1) % COUNT_OF(slots) == 0 && !slots_are_writable(slots, COUNT_OF(slots))))
            return false;
    }
    return disk_will_do();
}

bool store_could_make_row(void)
{
    return slots_find_row(CHUNK_PAGES, false) != NO_SLOT && disk_will_do();
}

bool store_make_row(struct store_record *records)
{
    const slot_t first = slots_find_row(CHUNK_PAGES, true);
    if (first == NO_SLOT)
        return false;
    store_forget(records, CHUNK_PAGES);
    for (uint32_t i = 0; i < CHUNK_PAGES; i++) {
        records[i].place = first + i;
        records[i].form = RECORD_SLOT;
    }
    return true;
}

static long map_slots(slot_t first, size_t size, int prot)
{
    uint32_t index = 0;
    struct store_file *const file = slots_locate(first, &index);
    const long mapped =
        os_call(SYS_mmap, 0, size, prot, MAP_SHARED, fd_get(&file->fd), index * PAGE_BYTES);
    fd_put(&file->fd);
    if (mapped < 0)
        return mapped;
    /* Without the first, each fault would read megabytes around its page. */
    long error = os_call(SYS_madvise, mapped, size, MADV_RANDOM);
    if (!error)
        error = os_call(SYS_madvise, mapped, size, MADV_DONTFORK);
    if (error)
        os_free((void *)mapped, size);
    return error ? error : mapped;
}

static int call_witness(slot_t slot)
{
    const long mapped = map_slots(slot, PAGE_BYTES, PROT_NONE);
    void *none = NULL;
    uint32_t index = 0;
    witnessed = slots_locate(slot, &index);
    if (mapped >= 0 && !atomic_compare_exchange_strong(&witness, &none, (void *)mapped))
        os_free((void *)mapped, PAGE_BYTES);
    return (int)MIN(mapped, 0);
}

int store_map_row(struct store_record *records, void *address)
{
    long result = witness ? 0 : call_witness(records->place);
    const long mapped =
        result ? result : map_slots(records->place, CHUNK_BYTES, PROT_READ | PROT_WRITE);
    if (mapped < 0)
        return (int)mapped;
    result = os_call(SYS_mremap, mapped, CHUNK_BYTES, CHUNK_BYTES, MREMAP_MAYMOVE | MREMAP_FIXED,
                     address);
    if (result < 0) {
        os_free((void *)mapped, CHUNK_BYTES);
        return (int)result;
    }
    for (uint32_t i = 0; i < CHUNK_PAGES; i++)
        records[i].form = RECORD_UNCHECKED;
    return 0;
}

int store_check_rows(void)
{
    if (!witness)
        return 0;
    const long error = os_call(SYS_msync, witness, PAGE_BYTES, MS_SYNC);
    return io_lost_write(error) ? (int)error : witnessed->lost_write;
}

void store_forget_rows(void)
{
    witness = NULL;
}
