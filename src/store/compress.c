#include "store/compress.h"

#include <sys/mman.h>

#include "codec/codec.h"
#include "os/lock.h"
#include "os/os.h"
#include "stats/stats.h"
#include "store/costs.h"
#include "store/pool.h"

#define LARGEST_SIZE                                                                               \
    (PAGE_BYTES * 2 / 3) /* so that with its holes the file is no larger than raw */
#define LARGEST_SIZE_WITHOUT_DISK (PAGE_BYTES * 7 / 8)
#define LONGEST_GAP (32 << 10) /* that costs less to read than another request */

struct workspace {
    char segment[SEGMENT_BYTES]; /* first, for direct I/O */
    uint32_t served;             /* how many of the coming pages are in it */
    bool has_read;
    struct workspace *next;
    char compressed[PAGE_MOST_BYTES];
    struct codec_scratch scratch;
};

static struct lock lock = {.rank = LOCK_WORKSPACES};
static struct workspace *spare;

static bool take(struct workspace **space)
{
    if (*space)
        return true;
    lock_acquire(&lock);
    *space = spare;
    if (spare)
        spare = spare->next;
    lock_release(&lock);
    if (!*space && (*space = os_alloc(sizeof **space)))
        stats->metadata_bytes += sizeof **space - SEGMENT_BYTES;
    return *space != NULL;
}

void compress_done(struct workspace *space)
{
    if (!space)
        return;
    space->served = 0;
    if (space->has_read && !costs_favour_compression()) { /* the pool has no room for it then */
        os_call(SYS_madvise, space->segment, SEGMENT_BYTES, MADV_DONTNEED);
        space->has_read = false;
    }
    lock_acquire(&lock);
    space->next = spare;
    spare = space;
    lock_release(&lock);
}

bool compress_put(struct workspace **space, struct store_record *record, const void *page,
                  bool sample)
{
    if (!take(space))
        return false;
    const size_t largest = costs_lack_disk() ? LARGEST_SIZE_WITHOUT_DISK : LARGEST_SIZE;
    const uint64_t start_ns = os_now_ns();
    const uint32_t size = codec_compress(
        page, (*space)->compressed, (uint32_t)MIN(largest, RECORD_LARGEST_SIZE - RECORD_POOLED),
        &(*space)->scratch);
    costs_note_compress(os_now_ns() - start_ns, size ? size : (uint32_t)PAGE_BYTES);
    if (sample || size == 0 || !pool_put(record, (*space)->compressed, size))
        return false;
    stats->compressed_from_bytes += PAGE_BYTES;
    stats->compressed_to_bytes += size;
    return true;
}

static size_t offset_of(const struct store_record *record)
{
    return record->place % SEGMENT_GRANULES * GRANULE_BYTES;
}

static int read_segment(struct workspace *space, const slot_t *slots,
                        const struct store_record *record, compress_next *next, const void *context)
{
    const uint32_t number = record->place / SEGMENT_GRANULES;
    size_t from = offset_of(record), to = from + record_size(record);
    space->served = 1;
    space->has_read = true;
    for (const struct store_record *other; (other = next(context, space->served));
         space->served++) {
        if (record_kind(other) != RECORD_PACKED || other->place / SEGMENT_GRANULES != number ||
            offset_of(other) > to + LONGEST_GAP || offset_of(other) + LONGEST_GAP < from)
            break;
        from = MIN(from, offset_of(other));
        to = MAX(to, offset_of(other) + record_size(other));
    }
    return packed_read(slots, from, to, space->segment);
}

int compress_get(struct workspace **space, const struct store_record *record, void *page,
                 compress_next *next, const void *context)
{
    if (!take(space))
        return -ENOMEM;
    struct workspace *const own = *space;
    slot_t slots[SEGMENT_MOST_SLOTS];
    const char *data = own->compressed;
    if (own->served == 0 && pool_get(record, own->compressed, slots)) {
        stats->pool_loads++;
    } else {
        const int error = own->served ? 0 : read_segment(own, slots, record, next, context);
        own->served = error ? 0 : own->served - 1;
        if (error)
            return error;
        data = own->segment + offset_of(record);
    }
    const uint64_t start_ns = os_now_ns();
    const bool sound = codec_expand(data, record_size(record), page, &own->scratch);
    costs_note_expand(os_now_ns() - start_ns);
    return sound ? 0 : -EBADMSG;
}

const char *compress_name(const struct store_record *record)
{
    if (record_kind(record) != RECORD_PACKED)
        return "the pool of compressed pages";
    slot_t slots[SEGMENT_MOST_SLOTS];
    uint32_t index = 0;
    pool_get(record, NULL, slots);
    return slots_locate(*slots, &index)->name;
}
