/* glibc's figures, with the paged blocks added: the small heap as an arena, and each large block as
 * a mapping. They are counted when asked for, so that malloc keeps no accounts. */
#include "heap/large.h"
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
static size_t lent_in(const struct region_info *region)
{
    size_t bytes = 0;
    const char *const end = (char *)region->start + region->size;
    for (const char *unit = (char *)align_up((uintptr_t)region->start, UNIT_BYTES); unit < end;
         unit += UNIT_BYTES) {
        const struct span *const span = span_of(unit);
        if (span && span->run.start == unit)
            bytes += (size_t)MAX(span->capacity - span->free_count, 0) * span->size;
    }
    return bytes;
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
    struct region_info region;
    for (const char *at = (char *)ARENA_START; pager_started() && pager_query(at, &region);
         at = (char *)region.start + region.size) {
        if (region.kind == REGION_HEAP) {
            field[FIELD_ARENA] += region.size;
            field[FIELD_USED] += lent_in(&region);
        } else if (region.kind == REGION_MALLOC && !large_is_kept(region.start)) {
            field[FIELD_MAPPINGS] += pager_block_size(region.start, REGION_MALLOC) != 0;
            field[FIELD_MAPPED] += region.size;
        }
    }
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
