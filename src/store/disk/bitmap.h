/* A growing set of small integers. All zeros is empty; bits beyond its size read as clear. */
#ifndef USERSWAP_STORE_DISK_BITMAP_H
#define USERSWAP_STORE_DISK_BITMAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bitmap {
    uint64_t *words;
    size_t word_count;
};

static inline uint64_t bitmap_word(const struct bitmap *map, size_t index)
{
    return index < map->word_count ? map->words[index] : 0;
}

static inline bool bitmap_test(const struct bitmap *map, uint32_t bit)
{
    return bitmap_word(map, bit / 64) >> (bit % 64) & 1;
}

/* The bit is within what was reserved. */
static inline void bitmap_put(struct bitmap *map, uint32_t bit, bool value)
{
    const uint64_t mask = (uint64_t)1 << (bit % 64);
    map->words[bit / 64] = value ? map->words[bit / 64] | mask : map->words[bit / 64] & ~mask;
}

/* These two return false, and change nothing, when memory runs out. */
bool bitmap_reserve(struct bitmap *map, size_t bits);
bool bitmap_merge(struct bitmap *into, const struct bitmap *from);

void bitmap_free(struct bitmap *map);

/* The first bit in [from, end) with that value in the union of two maps, or `end`. */
uint32_t bitmap_find(const struct bitmap *a, const struct bitmap *b, uint32_t from, uint32_t end,
                     bool value);

#endif
