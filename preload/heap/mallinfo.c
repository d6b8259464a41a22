/* glibc's figures, with the paged blocks added: the small heap as an arena, and each large block as
 * a mapping. They are counted when asked for, so that malloc keeps no accounts. */
#include "heap/large.h"
#include "heap/pool.h"
#include "heap/small.h"
#include "os/os.h"
#include "shim/shim.h"

/* The fields of both structures, in order. The wide one came with glibc 2.33. */
enum field {
    FIELD_ARENA = 0,
    FIELD_MAPPINGS = 3,
    FIELD_MAPPED = 4,
    FIELD_USED = 7,
    FIELD_FREE = 8,
    FIELDS = 10,
};

struct narrow {
    int fields[FIELDS];
};

struct wide {
    size_t fields[FIELDS];
};

/* Other threads may be changing the spans, whose records are never unmapped. */
static void count_unit(const char *unit, size_t *field)
{
    const struct span *const span = span_of(unit);
    const size_t mapped = span ? 0 : large_size_in_unit(unit);
    if (span && span->run.start == unit)
        field[FIELD_USED] += (size_t)MAX(span->capacity - span->free_count, 0) * span->size;
    field[FIELD_MAPPINGS] += mapped != 0;
    field[FIELD_MAPPED] += mapped;
}

static size_t cached_here(void)
{
    size_t bytes = 0;
    for (unsigned class = 0; small_cache && class < CLASS_COUNT; class ++)
        bytes += small_cache->bins[class].count * class_size(class);
    return bytes;
}

static struct wide paged_figures(void)
{
    struct wide figures = {0};
    size_t *const field = figures.fields;
    for (uintptr_t leaf = 0; leaf < ARENA_BYTES >> LEAF_BITS; leaf++) {
        for (size_t unit = 0; unit < LEAF_UNITS && table_leaves[leaf]; unit++)
            count_unit((char *)ARENA_START + (leaf * LEAF_UNITS + unit) * UNIT_BYTES, field);
    }
    struct region_info region; /* of a block that is too small for the table */
    for (const char *at = (char *)ARENA_START; pager_started() && pager_query(at, &region);
         at = (char *)region.start + region.size) {
        const bool may_be = region.kind == REGION_MALLOC && region.size < UNIT_BYTES;
        const size_t size = may_be ? pager_block_size(region.start, REGION_MALLOC) : 0;
        field[FIELD_MAPPINGS] += size != 0 && size < UNIT_BYTES;
        field[FIELD_MAPPED] += size < UNIT_BYTES ? size : 0;
    }
    field[FIELD_ARENA] = pool_bytes();
    field[FIELD_USED] -= MIN(cached_here(), field[FIELD_USED]);
    field[FIELD_FREE] = field[FIELD_ARENA] - MIN(field[FIELD_USED], field[FIELD_ARENA]);
    return figures;
}

SHIM_EXPORT struct narrow narrow_figures(void) __asm__("mallinfo");
SHIM_EXPORT struct wide wide_figures(void) __asm__("mallinfo2");

struct narrow narrow_figures(void)
{
    struct narrow (*const next)(void) = SHIM_NEXT_NAMED("mallinfo");
    struct narrow sum = next();
    const struct wide paged = paged_figures();
    for (size_t i = 0; i < FIELDS; i++)
        sum.fields[i] = (int)((unsigned)sum.fields[i] + paged.fields[i]); /* glibc's wrap too */
    return sum;
}

struct wide wide_figures(void)
{
    struct wide (*const next)(void) = SHIM_NEXT_NAMED("mallinfo2");
    struct wide sum = {0};
    if (next) {
        sum = next();
    } else {
        const struct narrow theirs = ((struct narrow(*)(void))SHIM_NEXT_NAMED("mallinfo"))();
        for (size_t i = 0; i < FIELDS; i++)
            sum.fields[i] = (unsigned)theirs.fields[i];
    }
    const struct wide paged = paged_figures();
    for (size_t i = 0; i < FIELDS; i++)
        sum.fields[i] += paged.fields[i];
    return sum;
}
