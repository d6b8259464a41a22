#include "store/pool.h"

#include <string.h>
#include <sys/mman.h>

#include "base/log.h"
#include "os/lock.h"
#include "os/os.h"
#include "stats/stats.h"
#include "store/costs.h"
#include "store/disk/swapfile.h"

#define LARGEST_BYTES ((size_t)UINT32_MAX * sizeof(struct entry) / 2)
/* To pack and to read with, and for the table to grow. */
#define BUFFER_PAGES (2 * SEGMENT_SLOTS + 2)
#define RETRY_NS 20000000 /* after packing has failed */

enum {
    HOLES_ONE_IN = 12,    /* of the array, before it is compacted */
    SLACK_ONE_IN = 32,    /* of its room, before any is given back */
    HEADROOM_ONE_IN = 16, /* of the allowance, for the next batch */
    MOST_HEADROOM = CHUNK_PAGES / 2,
    MOST_MISFITS = 64, /* pages that packing passes over, to fill small holes */
};

/* Its data follows. A record's place counts in these. */
struct entry {
    uint64_t record : 48; /* 0 for a hole */
    uint64_t size : 16;
};

static struct lock lock = {.rank = LOCK_POOL}; /* guards all below, and packed.c */
static char *array;
static size_t mapped, touched; /* bytes */
static size_t head, tail;      /* the entries lie between */
static size_t filled;          /* by those that are no holes */
static uint64_t pages_held, retry_ns;
static _Atomic uint32_t room; /* pages */
static _Atomic bool is_short;

static size_t bytes_for(uint32_t size)
{
    return sizeof(struct entry) + align_up(size, sizeof(struct entry));
}

static struct entry *entry_at(size_t offset)
{
    return (struct entry *)(array + offset);
}

static struct entry *entry_of(const struct store_record *record)
{
    struct entry *const entry = entry_at(record->place * sizeof(struct entry));
    ASSERT(entry->record == (uintptr_t)record && entry->size == record_size(record));
    return entry;
}

static struct store_record *record_of(const struct entry *entry)
{
    return (struct store_record *)(uintptr_t)entry->record;
}

static void point_back(struct entry *entry, const struct store_record *record)
{
    entry->record = (uintptr_t)record & ((UINT64_C(1) << 48) - 1);
}

static void make_hole(struct entry *entry)
{
    entry->record = 0;
    filled -= bytes_for(entry->size);
    stats->pool_data_bytes = filled;
}

static void compact(void)
{
    size_t to = 0;
    for (size_t from = head, seen = head, bytes = 0; from < tail; from += bytes) {
        for (; seen < MIN(from + PAGE_BYTES, tail); seen += 64) /* each header leads to the next */
            __builtin_prefetch(array + seen);
        const struct entry entry = *entry_at(from);
        bytes = bytes_for(entry.size);
        if (entry.record && to != from) {
            record_of(&entry)->place = (uint32_t)(to / sizeof entry);
            memmove(array + to, array + from, bytes);
        }
        to += entry.record ? bytes : 0;
    }
    ASSERT(to == filled);
    head = 0;
    tail = to;
}

static size_t capacity(void)
{
    const uint32_t overhead = BUFFER_PAGES + packed_table_pages();
    return (room - MIN(room, overhead)) * PAGE_BYTES;
}

static bool make_space(size_t bytes)
{
    const size_t most =
        costs_lack_disk() ? MAX(capacity(), costs_pool_without_disk() * PAGE_BYTES) : capacity();
    if (tail + bytes > MIN(MAX(capacity(), touched), most) && (tail - filled) * SLACK_ONE_IN > tail)
        compact();
    if (tail + bytes > MIN(most, LARGEST_BYTES))
        return false;
    if (tail + bytes > mapped) {
        const size_t size = align_up(tail + bytes + tail / 8, SEGMENT_BYTES);
        char *const grown = os_resize(array, mapped, size);
        if (!grown)
            return false;
        os_call(SYS_madvise, grown, size,
                MADV_NOHUGEPAGE); /* which would take more than its room */
        array = grown;
        mapped = size;
    }
    return true;
}

bool pool_put(struct store_record *record, const void *data, uint32_t size)
{
    lock_acquire(&lock);
    const bool fits = make_space(bytes_for(size));
    if (fits) {
        struct entry *const entry = entry_at(tail);
        point_back(entry, record);
        entry->size = (uint16_t)size;
        memcpy(entry + 1, data, size);
        record->place = (uint32_t)(tail / sizeof *entry);
        record_set_compressed(record, RECORD_POOLED, size);
        tail += bytes_for(size);
        touched = MAX(touched, align_up(tail, PAGE_BYTES));
        stats->pool_data_bytes = filled += bytes_for(size);
        pages_held++;
    }
    lock_release(&lock);
    return fits;
}

bool pool_get(const struct store_record *record, void *data, slot_t slots[SEGMENT_MOST_SLOTS])
{
    lock_acquire(&lock);
    const bool pooled = record_kind(record) == RECORD_POOLED;
    if (pooled)
        memcpy(data, entry_of(record) + 1, record_size(record));
    else
        packed_locate(record->place, slots);
    lock_release(&lock);
    return pooled;
}

void pool_release(struct store_record *record)
{
    lock_acquire(&lock);
    if (record_kind(record) == RECORD_POOLED)
        make_hole(entry_of(record));
    else
        packed_release(record->place, record_size(record));
    record->form = RECORD_NOWHERE;
    pages_held--;
    lock_release(&lock);
}

void pool_move(struct store_record *to, struct store_record *from)
{
    lock_acquire(&lock);
    if (record_kind(from) == RECORD_POOLED)
        point_back(entry_of(from), to);
    *to = *from;
    *from = (struct store_record){0};
    lock_release(&lock);
}

static void offer_oldest(bool written)
{
    while (head < tail && !entry_at(head)->record)
        head += bytes_for(entry_at(head)->size);
    uint32_t misfits = 0, place = 0;
    for (size_t at = head; at < tail && misfits < MOST_MISFITS;
         at += bytes_for(entry_at(at)->size)) {
        struct entry *const entry = entry_at(at);
        struct store_record *const record = record_of(entry);
        if (!record)
            continue;
        if (!packed_offer(written ? NULL : entry + 1, entry->size, &place)) {
            misfits++;
        } else if (written) {
            make_hole(entry);
            record->place = place;
            record_set_compressed(record, RECORD_PACKED, entry->size);
        }
    }
}

void pool_warn_of_disk(int error)
{
    static _Atomic bool warned;
    if (!atomic_exchange(&warned, true))
        log_warning("cannot write the swap file in %s: %s; evicted pages are compressed in "
                    "memory, as far as they fit",
                    swapfile_directory(), swapfile_error_text(error));
}

static bool pack_oldest(void)
{
    if (retry_ns != 0 && os_now_ns() < retry_ns)
        return false;
    int error = packed_begin();
    if (!error) {
        offer_oldest(false);
        error = packed_write();
        if (!error)
            offer_oldest(true);
        packed_end();
    }
    costs_note_write(error);
    if (error && costs_lack_disk())
        pool_warn_of_disk(error);
    retry_ns = error ? os_now_ns() + RETRY_NS : 0;
    return !error;
}

static uint32_t pages_for(size_t bytes)
{
    return (uint32_t)(align_up(bytes, PAGE_BYTES) / PAGE_BYTES);
}

static uint32_t headroom_in(uint32_t allowance)
{
    return MIN(allowance / HEADROOM_ONE_IN, MOST_HEADROOM);
}

/* Of a small allowance, the pool's target and its overheads would leave too little for a stream's
 * window and its carrier, or nothing at all. */
static size_t most_bytes_in(uint32_t allowance, uint32_t unused)
{
    /* Room that stays free, as it does for want of mappings, costs the pool nothing. */
    const uint32_t for_nothing = room + unused - MIN(unused, allowance / HEADROOM_ONE_IN);
    const uint32_t target =
        MAX(costs_pool_target(allowance, room),
            for_nothing > room ? MIN(for_nothing, costs_pool_without_disk()) : 0);
    const uint32_t others = MIN(allowance / 3, 4 * CHUNK_PAGES) + headroom_in(allowance) +
                            BUFFER_PAGES + packed_table_pages();
    const uint32_t left = allowance - MIN(allowance, others);
    return (costs_lack_disk() ? target : MIN(target, left)) * PAGE_BYTES;
}

static uint32_t room_wanted(uint32_t allowance)
{
    const bool growing = costs_favour_compression() && allowance >= COSTS_SMALLEST_ALLOWANCE &&
                         (filled != 0 || !costs_lack_disk());
    const uint32_t spare = growing ? headroom_in(allowance) + BUFFER_PAGES : 0;
    const uint32_t table = allowance >= COSTS_SMALLEST_ALLOWANCE ? packed_table_pages() : 0;
    const uint32_t wish = pages_for(filled + filled / (HOLES_ONE_IN - 1)) + spare;
    /* Without a disk it may be nearly all data, and then the program comes before the holes. */
    return MAX(MIN(wish, allowance - allowance / HEADROOM_ONE_IN), pages_for(filled)) + table;
}

static void shrink(void)
{
    compact();
    const size_t kept = align_up(tail, PAGE_BYTES);
    if (touched > kept && os_call(SYS_madvise, array + kept, touched - kept, MADV_DONTNEED) == 0)
        touched = kept;
}

int32_t pool_fit(uint32_t allowance, uint32_t offer, uint32_t unused)
{
    lock_acquire(&lock);
    const size_t most_bytes = most_bytes_in(allowance, unused);
    while (filled > most_bytes - most_bytes / HOLES_ONE_IN && pack_oldest())
        continue;
    if (!costs_favour_compression())
        packed_rest();
    const uint32_t before = room, wanted = room_wanted(allowance);
    uint32_t pages = MAX(before, MIN(wanted, before + offer));
    if (before > wanted + wanted / SLACK_ONE_IN) {
        shrink();
        pages = wanted;
    }
    room = MAX(pages, pages_for(touched));
    is_short = room < wanted;
    stats->pool_bytes = room * PAGE_BYTES;
    stats_raise(&stats->peak_pool_bytes, room * PAGE_BYTES);
    const int32_t change = (int32_t)(room - before);
    lock_release(&lock);
    return change;
}

uint32_t pool_room(void)
{
    return room;
}

uint64_t pool_pages_held(void)
{
    return pages_held;
}

bool pool_is_short(void)
{
    return is_short;
}
