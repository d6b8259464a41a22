/* The ways to code a block. `code` always has CODEC_CODE_BYTES of room, so that inner loops move
 * whole words and check no bounds.
 *
 * An encoder returns the code's size. If that is `limit` or more, the code may be unfinished.
 * A decoder returns whether the code was well formed and took exactly `size` bytes. */
#ifndef USERSWAP_CODEC_METHODS_H
#define USERSWAP_CODEC_METHODS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct codec_columns_scratch;
struct codec_recent_scratch;
union codec_strings_scratch;

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a word's low bytes come first");

typedef uint64_t __attribute__((may_alias)) codec_word;

#define EACH_BYTE(value) (UINT64_C(0x0101010101010101) * (value))

static inline uint64_t load_word(const void *from)
{
    uint64_t word;
    memcpy(&word, from, sizeof word);
    return word;
}

static inline void store_word(void *to, uint64_t word)
{
    memcpy(to, &word, sizeof word);
}

static inline size_t hash_word(uint64_t word, unsigned bits)
{
    return word * UINT64_C(0x9e3779b97f4a7c15) >> (64 - bits);
}

/* Columns: for objects of one size, and arrays of numbers. */

/* The period of the block's layout in words, or 0 if its words have nothing in common. */
size_t codec_find_stride(const codec_word *block);
size_t codec_columns_encode(const codec_word *block, size_t stride, uint8_t *code,
                            struct codec_columns_scratch *scratch);
bool codec_columns_decode(const uint8_t *code, size_t size, codec_word *block,
                          struct codec_columns_scratch *scratch);

/* Recent words: for pointers and integers in no regular layout. */

size_t codec_recent_encode(const codec_word *block, uint8_t *code, size_t limit,
                           struct codec_recent_scratch *scratch);
bool codec_recent_decode(const uint8_t *code, size_t size, codec_word *block,
                         struct codec_recent_scratch *scratch);

/* Repeated strings: for text, and whatever else is not aligned to words. */

size_t codec_strings_encode(const uint8_t *block, uint8_t *code, size_t limit,
                            union codec_strings_scratch *scratch);
bool codec_strings_decode(const uint8_t *code, size_t size, uint8_t *block,
                          union codec_strings_scratch *scratch);

#endif
