#include "store/disk/bitmap.h"

#include "os/os.h"

bool bitmap_reserve(struct bitmap *map, size_t bits)
{
    if (bits <= map->word_count * 64)
        return true;
    const size_t bytes = align_up(bits / 8 + bits / 32 + 1, PAGE_BYTES);
    uint64_t *const words = os_resize(map->words, map->word_count * sizeof *words, bytes);
    if (words)
        *map = (struct bitmap){words, bytes / sizeof *words};
    return words != NULL;
}

bool bitmap_merge(struct bitmap *into, const struct bitmap *from)
{
    if (!bitmap_reserve(into, from->word_count * 64))
        return false;
    for (size_t i = 0; i < from->word_count; i++)
        into->words[i] |= from->words[i];
    return true;
}

void bitmap_free(struct bitmap *map)
{
    os_free(map->words, map->word_count * sizeof *map->words);
    *map = (struct bitmap){0};
}

uint32_t bitmap_find(const struct bitmap *a, const struct bitmap *b, uint32_t from, uint32_t end,
                     bool value)
{
    for (uint64_t bit = from; bit < end; bit = align_down(bit, 64) + 64) {
        const uint64_t set = bitmap_word(a, bit / 64) | bitmap_word(b, bit / 64);
        const uint64_t matches = (value ? set : ~set) >> (bit % 64);
        if (matches)
            return (uint32_t)MIN(bit + (uint64_t)__builtin_ctzl(matches), end);
    }
    return end;
}
