#include "store/packed.h"

#include <string.h>

#include "stats/stats.h"
#include "store/costs.h"
#include "store/disk/bitmap.h"
#include "store/disk/io.h"

#define NO_SEGMENT UINT32_MAX
#define MAP_WORDS (SEGMENT_GRANULES / 64)

enum {
    MOST_SEGMENTS = UINT32_MAX / SEGMENT_GRANULES,
    FULL_FIFTHS = 4, /* below this, holes are filled before the file grows */
    CANDIDATES = 64, /* for the emptiest segment */
};

struct segment {
    slot_t slots[SEGMENT_MOST_SLOTS]; /* all NO_SLOT in a spare entry */
    uint64_t taken[MAP_WORDS];
    uint32_t granules; /* that are taken; in a spare entry, the next one */
};

static struct segment *segments;
static size_t table_bytes;
static uint32_t table_count, in_use, first_spare = NO_SEGMENT, next_candidate;
static uint64_t all_granules;
static bool holes_were_small; /* at the last attempt to fill some */

/* The segment that is being packed. */
static struct {
    uint32_t number, added;
    bool fresh;
    size_t from, to; /* the bytes that have changed */
    char *buffer;
    uint64_t taken[MAP_WORDS];
    uint16_t
        first_fit[PAGE_MOST_BYTES / GRANULE_BYTES + 1]; /* no hole of each length lies before it */
} open BULKY;

static uint32_t granules_for(uint32_t size)
{
    return (size + GRANULE_BYTES - 1) / GRANULE_BYTES;
}

static void mark(struct bitmap map, uint32_t start, uint32_t count, bool taken)
{
    for (uint32_t granule = start; granule < start + count; granule++)
        bitmap_put(&map, granule, taken);
}

static int move(const slot_t *slots, size_t from, size_t to, char *buffer, bool write)
{
    const uint64_t start_ns = os_now_ns();
    const size_t start = from / PAGE_BYTES, end = align_up(to, PAGE_BYTES) / PAGE_BYTES;
    int error = 0;
    for (size_t i = start, count = 1; i < end && !error; i += count) {
        for (count = 1; i + count < end && slots[i + count] == slots[i] + count;)
            count++;
        uint32_t index = 0;
        struct store_file *const file = slots_locate(slots[i], &index);
        error = io_move(file, index, buffer + i * PAGE_BYTES, (uint16_t)count, write);
    }
    costs_note_wait(os_now_ns() - start_ns, (uint32_t)(end - start), write);
    return error;
}

int packed_read(const slot_t slots[SEGMENT_MOST_SLOTS], size_t from, size_t to, char *buffer)
{
    return move(slots, from, to, buffer, false);
}

void packed_locate(uint32_t place, slot_t slots[SEGMENT_MOST_SLOTS])
{
    memcpy(slots, segments[place / SEGMENT_GRANULES].slots, sizeof segments->slots);
}

static void retire(uint32_t number)
{
    slots_release(segments[number].slots, SEGMENT_SLOTS);
    segments[number].granules = first_spare;
    first_spare = number;
    in_use--;
}

static bool grow_table(void)
{
    const size_t bytes = align_up((table_count + 1) * sizeof *segments, PAGE_BYTES);
    struct segment *const grown =
        bytes > table_bytes ? os_resize(segments, table_bytes, bytes) : segments;
    if (!grown)
        return false;
    segments = grown;
    table_bytes = bytes;
    segments[table_count].granules = NO_SEGMENT;
    first_spare = table_count++;
    return true;
}

static int open_fresh(void)
{
    if (first_spare == NO_SEGMENT && (table_count == MOST_SEGMENTS || !grow_table()))
        return -ENOMEM;
    struct segment *const segment = &segments[open.number = first_spare];
    first_spare = segment->granules;
    segment->granules = 0;
    in_use++;
    const int error = slots_assign(segment->slots, SEGMENT_SLOTS, SLOTS_SPARINGLY);
    if (error)
        retire(open.number);
    return error;
}

static uint32_t find_emptiest(void)
{
    uint32_t best = NO_SEGMENT, least = SEGMENT_GRANULES * FULL_FIFTHS / 5;
    for (uint32_t i = 0; i < MIN(table_count, CANDIDATES); i++) {
        const struct segment *const segment = &segments[next_candidate++ % table_count];
        if (segment->slots[0] != NO_SLOT && segment->granules < least &&
            slots_are_writable(segment->slots, SEGMENT_SLOTS)) {
            best = (uint32_t)(segment - segments);
            least = segment->granules;
        }
    }
    return best;
}

static void start_offers(void)
{
    memcpy(open.taken, segments[open.number].taken, sizeof open.taken);
    memset(open.first_fit, 0, sizeof open.first_fit);
    open.added = 0;
}

int packed_begin(void)
{
    if (!open.buffer && !(open.buffer = os_alloc(SEGMENT_BYTES)))
        return -ENOMEM;
    const bool holey = all_granules * 5 < (uint64_t)in_use * SEGMENT_GRANULES * FULL_FIFTHS;
    open.number = holey && !holes_were_small ? find_emptiest() : NO_SEGMENT;
    open.fresh = open.number == NO_SEGMENT ||
                 packed_read(segments[open.number].slots, 0, SEGMENT_BYTES, open.buffer) != 0;
    holes_were_small = false;
    const int error = open.fresh ? open_fresh() : 0;
    open.from = SEGMENT_BYTES;
    open.to = 0;
    if (!error)
        start_offers();
    return error;
}

bool packed_offer(const void *data, uint32_t size, uint32_t *place)
{
    const struct bitmap map = {open.taken, MAP_WORDS};
    const uint32_t count = granules_for(size);
    uint32_t start = open.first_fit[count];
    for (uint32_t end = start; end != start + count && end < SEGMENT_GRANULES;) {
        start = bitmap_find(&map, &map, end, SEGMENT_GRANULES, false);
        end = bitmap_find(&map, &map, start, MIN(start + count, (uint32_t)SEGMENT_GRANULES), true);
    }
    open.first_fit[count] = (uint16_t)start;
    if (start + count > SEGMENT_GRANULES)
        return false;
    mark(map, start, count, true);
    open.added += count;
    *place = open.number * (uint32_t)SEGMENT_GRANULES + start;
    if (data) {
        memcpy(open.buffer + start * GRANULE_BYTES, data, size);
        open.from = MIN(open.from, (size_t)start * GRANULE_BYTES);
        open.to = MAX(open.to, (size_t)start * GRANULE_BYTES + size);
    }
    return true;
}

int packed_write(void)
{
    holes_were_small = !open.fresh && open.added < SEGMENT_GRANULES / 16;
    start_offers();
    return open.to ? move(segments[open.number].slots, open.from, open.to, open.buffer, true) : 0;
}

void packed_end(void)
{
    struct segment *const segment = &segments[open.number];
    memcpy(segment->taken, open.taken, sizeof open.taken);
    segment->granules += open.added;
    all_granules += open.added;
    stats->packed_bytes = all_granules * GRANULE_BYTES;
    if (segment->granules == 0)
        retire(open.number);
}

void packed_rest(void)
{
    os_free(open.buffer, SEGMENT_BYTES);
    open.buffer = NULL;
}

void packed_release(uint32_t place, uint32_t size)
{
    const uint32_t number = place / SEGMENT_GRANULES, count = granules_for(size);
    struct segment *const segment = &segments[number];
    ASSERT(number < table_count && segment->slots[0] != NO_SLOT && segment->granules >= count);
    mark((struct bitmap){segment->taken, MAP_WORDS}, place % SEGMENT_GRANULES, count, false);
    segment->granules -= count;
    all_granules -= count;
    stats->packed_bytes = all_granules * GRANULE_BYTES;
    if (segment->granules == 0)
        retire(number);
}

uint64_t packed_slots(void)
{
    return (uint64_t)in_use * SEGMENT_SLOTS;
}

uint32_t packed_table_pages(void)
{
    return (uint32_t)(table_bytes / PAGE_BYTES);
}
