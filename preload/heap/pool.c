#include "heap/pool.h"

#include <sys/mman.h>

#include "guard/keep.h"
#include "heap/large.h"
#include "heap/lock.h"
#include "heap/reuse.h"
#include "os/os.h"
#include "pager/pager.h"
#include "stats/stats.h"

#define CHUNK_UNITS ((uint32_t)(POOL_CHUNK_BYTES / UNIT_BYTES))
#define LINE_BYTES ((size_t)64)
#define RECORD_SLAB_BYTES ((size_t)256 << 10)

typedef uint32_t unit_set;
_Static_assert(CHUNK_UNITS == 8 * sizeof(unit_set), "one bit for each unit of a chunk");

struct chunk {
    char *start;
    unit_set free;
    unit_set used;      /* since it was last discarded */
    uint64_t loaded_at; /* when the oldest of those was first used */
};

/* All guarded by HEAP_LOCK_POOL. */
static struct chunk *chunks;
static _Atomic uint32_t chunk_count; /* also read without it */
static uint32_t chunk_capacity;
static uint32_t first_fit[POOL_MAX_RUN + 1]; /* no earlier chunk has a free run of that length */
static uint32_t kept_from, kept_end;         /* no chunk outside has units both free and used */
static size_t kept_units;
static void *free_records[POOL_MAX_RECORD / LINE_BYTES + 1];
static char *slab;
static size_t slab_left;

static unit_set units_from(uint32_t first, uint32_t count)
{
    return (unit_set)((((uint64_t)1 << count) - 1) << first);
}

static unit_set units_of(struct run run)
{
    return units_from((uint32_t)((uintptr_t)run.start % POOL_CHUNK_BYTES / UNIT_BYTES), run.units);
}

static struct run claim(uint32_t index, uint32_t first, uint32_t units)
{
    struct chunk *const chunk = &chunks[index];
    const unit_set set = units_from(first, units);
    chunk->free &= ~set;
    kept_units -= (size_t)__builtin_popcount(chunk->used & set);
    return (struct run){chunk->start + first * UNIT_BYTES, index, units};
}

static void unclaim(struct run run)
{
    struct chunk *const chunk = &chunks[run.chunk];
    const unit_set kept = chunk->used & units_of(run);
    chunk->free |= units_of(run);
    for (uint32_t units = 1; units <= POOL_MAX_RUN; units++)
        first_fit[units] = MIN(first_fit[units], run.chunk);
    if (kept) {
        kept_from = kept_units ? MIN(kept_from, run.chunk) : run.chunk;
        kept_end = kept_units ? MAX(kept_end, run.chunk + 1) : run.chunk + 1;
        kept_units += (size_t)__builtin_popcount(kept);
    }
}

static bool claim_first_fit(uint32_t units, struct run *run)
{
    for (uint32_t *index = &first_fit[units]; *index < chunk_count; ++*index) {
        unit_set starts = chunks[*index].free;
        for (uint32_t i = 1; i < units && starts; i++)
            starts &= starts >> 1;
        if (starts) {
            *run = claim(*index, (uint32_t)__builtin_ctz(starts), units);
            return true;
        }
    }
    return false;
}

static bool append_chunk(char *start)
{
    if (chunk_count == chunk_capacity) {
        const uint32_t capacity = MAX(2 * chunk_capacity, 1024U);
        struct chunk *const grown =
            os_resize(chunks, chunk_capacity * sizeof *chunks, capacity * sizeof *chunks);
        if (!grown)
            return false;
        chunks = grown;
        chunk_capacity = capacity;
    }
    chunks[chunk_count] = (struct chunk){.free = units_from(0, CHUNK_UNITS)};
    chunks[chunk_count++].start = start;
    return true;
}

static bool grow(void)
{
    void *const start = large_map(POOL_CHUNK_BYTES, POOL_CHUNK_BYTES, REGION_HEAP);
    if (!start)
        return false;
    heap_lock(HEAP_LOCK_POOL);
    const bool added = table_set(start, 0) && append_chunk(start);
    heap_unlock(HEAP_LOCK_POOL);
    if (!added)
        large_unmap(start, POOL_CHUNK_BYTES);
    return added;
}

/* Drops the lock meanwhile. The run is claimed, so nobody else can reach it. A refusal, as for
 * locked pages, costs only memory: nothing counts on the zeros. */
static void discard(struct run run)
{
    heap_unlock(HEAP_LOCK_POOL);
    (void)pager_discard(run.start, run.units * UNIT_BYTES);
    heap_lock(HEAP_LOCK_POOL);
    chunks[run.chunk].used &= ~units_of(run);
}

bool pool_take(uint32_t units, struct run *run)
{
    heap_lock(HEAP_LOCK_POOL);
    while (!claim_first_fit(units, run)) {
        heap_unlock(HEAP_LOCK_POOL);
        if (!grow())
            return false;
        heap_lock(HEAP_LOCK_POOL);
    }
    if ((chunks[run->chunk].used & units_of(*run)) && reuse_is_stale(chunks[run->chunk].loaded_at))
        discard(*run);
    struct chunk *const chunk = &chunks[run->chunk];
    if (!(chunk->used & units_of(*run)))
        chunk->loaded_at = reuse_now();
    chunk->used |= units_of(*run);
    heap_unlock(HEAP_LOCK_POOL);
    return true;
}

/* From the far end, since the near one is handed out first. */
static void shrink_to(size_t units)
{
    while (kept_units > units && kept_end > kept_from) {
        const struct chunk *const chunk = &chunks[kept_end - 1];
        const unit_set kept = chunk->free & chunk->used;
        if (!kept) {
            kept_end--;
            continue;
        }
        const uint32_t first = (uint32_t)__builtin_ctz(kept);
        const uint32_t length = (uint32_t)__builtin_ctzll(~((uint64_t)chunk->free >> first));
        const struct run run = claim(kept_end - 1, first, length);
        discard(run);
        unclaim(run);
    }
}

void pool_give(struct run run)
{
    /* If it stays resident all the same, that is counted as an excess. */
    if (keep_heap_changed())
        (void)pager_set_trait(run.start, run.units * UNIT_BYTES, TRAIT_STACK, false);
    const size_t allowance = reuse_allowance(0) / UNIT_BYTES;
    heap_lock(HEAP_LOCK_POOL);
    unclaim(run);
    if (kept_units > allowance)
        shrink_to(allowance / 2);
    heap_unlock(HEAP_LOCK_POOL);
}

size_t pool_bytes(void)
{
    return chunk_count * POOL_CHUNK_BYTES;
}

static void *carve_record(size_t size)
{
    if (slab_left < size) {
        char *const fresh = os_alloc(RECORD_SLAB_BYTES);
        if (!fresh)
            return NULL;
        slab = fresh;
        slab_left = RECORD_SLAB_BYTES;
        stats->metadata_bytes += RECORD_SLAB_BYTES;
    }
    slab += size;
    slab_left -= size;
    return slab - size;
}

void *pool_take_record(size_t size)
{
    size = align_up(size, LINE_BYTES);
    heap_lock(HEAP_LOCK_POOL);
    void *record = free_records[size / LINE_BYTES];
    if (record)
        free_records[size / LINE_BYTES] = *(void **)record;
    else
        record = carve_record(size);
    heap_unlock(HEAP_LOCK_POOL);
    return record;
}

void pool_give_record(void *record, size_t size)
{
    void **const list = &free_records[align_up(size, LINE_BYTES) / LINE_BYTES];
    heap_lock(HEAP_LOCK_POOL);
    *(void **)record = *list;
    *list = record;
    heap_unlock(HEAP_LOCK_POOL);
}
