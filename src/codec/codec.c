/* Chooses a method for each block: the fastest first, and a slower one only while the result is
 * poor. A block is a 16-bit header, with the method and the code's size less one, then the code. */
#include "codec/codec.h"

#include "codec/methods.h"
#include "os/os.h"

_Static_assert(PAGE_LEAST_BYTES % CODEC_BLOCK_BYTES == 0, "a page is whole blocks");
_Static_assert(sizeof(struct codec_scratch) < 32768, "callers keep one for each thread");

enum method {
    METHOD_PLAIN,
    METHOD_COLUMNS,
    METHOD_RECENT,
    METHOD_STRINGS,
};

typedef uint16_t header_t;

#define CACHE_LINE_BYTES 64

/* Above this, the strings method is worth its several microseconds. */
#define POOR_BYTES (CODEC_BLOCK_BYTES * 3 / 8)

struct choice {
    enum method method;
    const void *code;
    size_t size;
};

static void keep_smaller(struct choice *best, enum method method, const void *code, size_t size)
{
    if (size < best->size)
        *best = (struct choice){method, code, size};
}

static uint8_t *spare_code(const struct choice *best, struct codec_scratch *scratch)
{
    return scratch->code[best->code == scratch->code[0]];
}

static struct choice encode(const void *block, struct codec_scratch *scratch)
{
    /* The block is usually cold, and is first read in an order that no processor foresees. */
    for (size_t at = 0; at < CODEC_BLOCK_BYTES; at += CACHE_LINE_BYTES)
        __builtin_prefetch((const uint8_t *)block + at);

    struct choice best = {METHOD_PLAIN, block, CODEC_BLOCK_BYTES};
    const size_t stride = codec_find_stride(block);
    if (stride) {
        uint8_t *code = spare_code(&best, scratch);
        keep_smaller(&best, METHOD_COLUMNS, code,
                     codec_columns_encode(block, stride, code, &scratch->columns));
        code = spare_code(&best, scratch);
        keep_smaller(&best, METHOD_RECENT, code,
                     codec_recent_encode(block, code, best.size, &scratch->recent));
    }
    if (best.size > POOR_BYTES) {
        uint8_t *const code = spare_code(&best, scratch);
        keep_smaller(&best, METHOD_STRINGS, code,
                     codec_strings_encode(block, code, best.size, &scratch->strings));
    }
    return best;
}

uint32_t codec_compress(const void *page, void *out, uint32_t capacity,
                        struct codec_scratch *scratch)
{
    uint8_t *const bytes = out;
    size_t used = 0;
    for (size_t at = 0; at < PAGE_BYTES; at += CODEC_BLOCK_BYTES) {
        const struct choice best = encode((const uint8_t *)page + at, scratch);
        const header_t header = (header_t)(best.method * CODEC_BLOCK_BYTES + best.size - 1);
        if (sizeof header + best.size > capacity - used)
            return 0;
        memcpy(bytes + used, &header, sizeof header);
        memcpy(bytes + used + sizeof header, best.code, best.size);
        used += sizeof header + best.size;
    }
    return (uint32_t)used;
}

static bool decode(const struct choice *choice, void *block, struct codec_scratch *scratch)
{
    /* In the copy, a decoder may read past the end before it notices. */
    const uint8_t *const code = memcpy(scratch->code[0], choice->code, choice->size);
    switch (choice->method) {
    case METHOD_PLAIN:
        memcpy(block, code, choice->size);
        return choice->size == CODEC_BLOCK_BYTES;
    case METHOD_COLUMNS:
        return codec_columns_decode(code, choice->size, block, &scratch->columns);
    case METHOD_RECENT:
        return codec_recent_decode(code, choice->size, block, &scratch->recent);
    case METHOD_STRINGS:
        return codec_strings_decode(code, choice->size, block, &scratch->strings);
    }
    return false;
}

bool codec_expand(const void *in, uint32_t size, void *page, struct codec_scratch *scratch)
{
    const uint8_t *const bytes = in;
    size_t used = 0;
    for (size_t at = 0; at < PAGE_BYTES; at += CODEC_BLOCK_BYTES) {
        header_t header;
        if (size - used < sizeof header)
            return false;
        memcpy(&header, bytes + used, sizeof header);
        used += sizeof header;
        const struct choice choice = {(enum method)(header / CODEC_BLOCK_BYTES), bytes + used,
                                      header % CODEC_BLOCK_BYTES + 1U};
        if (choice.size > size - used || !decode(&choice, (uint8_t *)page + at, scratch))
            return false;
        used += choice.size;
    }
    return used == size;
}
