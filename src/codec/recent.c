/* Codes each word that is not zero as its difference from one of the last 256, which are kept in a
 * ring. Objects of one type resemble each other field by field, so unless a word names its place in
 * the ring, it has the place after the last word's.
 *
 * The code: a bit for each word, set if it is not zero; a 4-bit tag for each of those; then for
 * each, the place if the tag has MOVED, and the low bytes of the difference. */
#include "codec/codec.h"
#include "codec/methods.h"

enum {
    WORDS = CODEC_BLOCK_WORDS,
    BITMAP_BYTES = WORDS / 8,
    HASH_BITS = 11,
    NEAR_BITS = 16, /* words are near if only these differ */
    MOVED = 8,      /* in a tag, above the difference's width */
    WHOLE = 7,      /* the width that stands for 8 bytes */
};

_Static_assert(sizeof((struct codec_recent_scratch *)0)->near == 1 << HASH_BITS, "one per hash");
_Static_assert(BITMAP_BYTES + WORDS / 2 + WORDS * 9 <= CODEC_CODE_BYTES, "the longest code fits");

/* Puts the sign in the lowest bit, so that a small difference either way is short. */
static uint64_t fold_sign(uint64_t difference)
{
    return difference << 1 ^ -(difference >> 63);
}

static uint64_t unfold_sign(uint64_t folded)
{
    return folded >> 1 ^ -(folded & 1);
}

static unsigned width_of(uint64_t folded)
{
    return (unsigned)(70 - __builtin_clzll(folded << 1 | 1)) / 8;
}

static size_t bytes_in(unsigned width)
{
    return width + (width == WHOLE);
}

/* Without a branch, which would be mispredicted half of the time. */
static size_t choose(bool condition, size_t yes, size_t no)
{
    return no ^ ((yes ^ no) & -(size_t)condition);
}

static size_t list_words(const codec_word *block, uint8_t *bitmap, uint64_t *words)
{
    size_t count = 0;
    for (size_t line = 0; line < BITMAP_BYTES; line++) {
        unsigned bits = 0;
#pragma GCC unroll 8
        for (size_t k = 0; k < 8; k++) {
            const uint64_t word = block[line * 8 + k];
            words[count] = word;
            count += word != 0;
            bits |= (unsigned)(word != 0) << k;
        }
        bitmap[line] = (uint8_t)bits;
    }
    return count;
}

/* Prefers an equal word to a near one, and then the place that costs nothing to name. */
static size_t find_place(uint64_t word, size_t number, size_t expected,
                         struct codec_recent_scratch *scratch)
{
    uint8_t *const equal = &scratch->equal[hash_word(word, HASH_BITS)];
    uint8_t *const near = &scratch->near[hash_word(word >> NEAR_BITS, HASH_BITS)];
    const size_t equal_place = *equal, near_place = *near;
    *equal = *near = (uint8_t)number;

    const bool has_equal = scratch->ring[equal_place] == word;
    const bool has_near = (scratch->ring[near_place] ^ word) >> NEAR_BITS == 0;
    const uint64_t tolerance =
        choose(has_equal, 0, choose(has_near, (1 << NEAR_BITS) - 1, UINT64_MAX));
    return choose((scratch->ring[expected] ^ word) <= tolerance, expected,
                  choose(has_equal, equal_place, near_place));
}

size_t codec_recent_encode(const codec_word *block, uint8_t *code, size_t limit,
                           struct codec_recent_scratch *scratch)
{
    if (limit <= 4 * BITMAP_BYTES)
        return limit;
    const size_t count = list_words(block, code, scratch->words);
    if (BITMAP_BYTES + count * 7 / 4 >= limit) /* real pages seldom cost less */
        return limit;
    memset(scratch->ring, 0, sizeof scratch->ring);
    memset(scratch->equal, 0, sizeof scratch->equal);
    memset(scratch->near, 0, sizeof scratch->near);

    size_t used = BITMAP_BYTES + (count + 1) / 2, expected = 0;
    for (size_t i = 0; i < count && used < limit; i++) {
        const uint64_t word = scratch->words[i];
        const size_t place = find_place(word, i, expected, scratch);
        const uint64_t folded = fold_sign(word - scratch->ring[place]);
        const unsigned width = folded >> 48 ? WHOLE : width_of(folded);
        const bool moved = place != expected;
        scratch->tags[i] = (uint8_t)(moved * MOVED + width);
        code[used] = (uint8_t)place;
        used += moved;
        store_word(code + used, folded);
        used += bytes_in(width);
        scratch->ring[(uint8_t)i] = word;
        expected = (uint8_t)(place + 1);
    }
    scratch->tags[count] = 0;
    for (size_t i = 0; i < count; i += 2)
        code[BITMAP_BYTES + i / 2] = (uint8_t)(scratch->tags[i] | scratch->tags[i + 1] << 4);
    return used;
}

bool codec_recent_decode(const uint8_t *code, size_t size, codec_word *block,
                         struct codec_recent_scratch *scratch)
{
    static const uint64_t low_bytes[WHOLE + 1] = {
        0, 0xff, 0xffff, 0xffffff, 0xffffffff, 0xffffffffff, 0xffffffffffff, UINT64_MAX,
    };
    size_t count = 0;
    for (size_t at = 0; at < BITMAP_BYTES; at += 8)
        count += (size_t)__builtin_popcountll(load_word(code + at));
    memset(scratch->ring, 0, sizeof scratch->ring);
    memset(block, 0, CODEC_BLOCK_BYTES);

    size_t used = BITMAP_BYTES + (count + 1) / 2, place = 0, i = 0;
    for (size_t first = 0; first < WORDS; first += 64) {
        for (uint64_t bits = load_word(code + first / 8); bits; bits &= bits - 1, i++) {
            const unsigned tag = (unsigned)code[BITMAP_BYTES + i / 2] >> i % 2 * 4;
            const unsigned width = tag % MOVED;
            const bool moved = tag & MOVED;
            place = choose(moved, code[used], place);
            const uint64_t folded = load_word(code + used + moved) & low_bytes[width];
            used += moved + bytes_in(width);
            const uint64_t word = scratch->ring[(uint8_t)place++] + unfold_sign(folded);
            block[first + (size_t)__builtin_ctzll(bits)] = scratch->ring[(uint8_t)i] = word;
        }
    }
    return used == size;
}
