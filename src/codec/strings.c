/* LZ77: the block as runs of literal bytes, each followed by a copy of earlier bytes.
 *
 * A step is 24 bits: the copy's distance in 12, the number of literals in 6 and the copy's length
 * in 6. A field of all ones means that the number follows in 16 bits. Then come the literals. The
 * last step has a copy of no bytes. */
#include "codec/codec.h"
#include "codec/methods.h"

enum {
    BYTES = CODEC_BLOCK_BYTES,
    HASH_BITS = 11,
    MIN_COPY = 4,
    STEP_BYTES = 3,
    LITERALS_SHIFT = 12,
    LENGTH_SHIFT = 18,
    LONG = 63,
    CHUNK = 16, /* bytes are moved this many at a time, past the end if need be */
};

_Static_assert(sizeof((union codec_strings_scratch *)0)->places == 2 << HASH_BITS, "one per hash");

static void move_chunk(uint8_t *to, const uint8_t *from)
{
    uint8_t chunk[CHUNK];
    memcpy(chunk, from, CHUNK);
    memcpy(to, chunk, CHUNK);
}

static void move_chunks(uint8_t *to, const uint8_t *from, size_t size)
{
    size_t done = 0;
    do {
        move_chunk(to + done, from + done);
        done += CHUNK;
    } while (done < size);
}

static uint32_t load_prefix(const uint8_t *from)
{
    uint32_t prefix;
    memcpy(&prefix, from, MIN_COPY);
    return prefix;
}

/* How many bytes from `at` repeat those from `earlier`. */
static size_t common_length(const uint8_t *block, size_t earlier, size_t at)
{
    size_t length = MIN_COPY;
    for (; at + length + 8 <= BYTES; length += 8) {
        const uint64_t unequal =
            load_word(block + earlier + length) ^ load_word(block + at + length);
        if (unequal)
            return length + (size_t)__builtin_ctzll(unequal) / 8;
    }
    while (at + length < BYTES && block[earlier + length] == block[at + length])
        length++;
    return length;
}

static size_t field_for(size_t number)
{
    return number < LONG ? number : LONG;
}

static uint8_t *put_if_long(uint8_t *out, size_t number)
{
    if (number < LONG)
        return out;
    store_word(out, number);
    return out + 2;
}

static uint8_t *put_step(uint8_t *out, size_t distance, size_t literals, size_t length)
{
    store_word(out, distance | field_for(literals) << LITERALS_SHIFT |
                        field_for(length) << LENGTH_SHIFT);
    return put_if_long(put_if_long(out + STEP_BYTES, literals), length);
}

size_t codec_strings_encode(const uint8_t *block, uint8_t *code, size_t limit,
                            union codec_strings_scratch *scratch)
{
    memset(scratch->places, 0, sizeof scratch->places);
    uint8_t *out = code;
    size_t done = 0, misses = 0;
    for (size_t at = 1; at <= BYTES - CHUNK;) {
        const uint32_t prefix = load_prefix(block + at);
        uint16_t *const place = &scratch->places[hash_word(prefix, HASH_BITS)];
        size_t earlier = *place;
        *place = (uint16_t)at;
        if (load_prefix(block + earlier) != prefix) {
            at += 1 + misses++ / 16; /* hurries through what does not repeat */
            continue;
        }
        size_t length = common_length(block, earlier, at);
        for (; at > done && earlier > 0 && block[at - 1] == block[earlier - 1]; length++)
            at--, earlier--;
        if ((size_t)(out - code) + at - done >= limit)
            return limit;
        out = put_step(out, at - earlier, at - done, length);
        move_chunks(out, block + done, at - done);
        out += at - done;
        done = at += length;
        misses = 0;
    }
    if ((size_t)(out - code) + BYTES - done >= limit)
        return limit;
    out = put_step(out, 0, BYTES - done, 0);
    memcpy(out, block + done, BYTES - done);
    return (size_t)(out - code) + BYTES - done;
}

static size_t get_number(size_t field, const uint8_t *code, size_t *used)
{
    if (field < LONG)
        return field;
    *used += 2;
    return (uint16_t)load_word(code + *used - 2);
}

/* The source may overlap what is written. Each move of a short period doubles it. */
static void repeat(uint8_t *to, size_t distance, size_t length)
{
    const uint8_t *const from = to - distance, *const end = to + length;
    for (; to - from < CHUNK && to < end; to += to - from)
        move_chunk(to, from);
    if (to < end)
        move_chunks(to, from, (size_t)(end - to));
}

bool codec_strings_decode(const uint8_t *code, size_t size, uint8_t *block,
                          union codec_strings_scratch *scratch)
{
    size_t used = 0, done = 0;
    for (;;) {
        const uint64_t step = load_word(code + used);
        used += STEP_BYTES;
        const size_t distance = step % (1 << LITERALS_SHIFT);
        const size_t literals = get_number(step >> LITERALS_SHIFT & LONG, code, &used);
        const size_t length = get_number(step >> LENGTH_SHIFT & LONG, code, &used);
        if (used + literals > size || done + literals + length > BYTES)
            return false;
        move_chunks(scratch->block + done, code + used, literals);
        used += literals;
        done += literals;
        if (length == 0)
            break;
        if (distance == 0 || distance > done)
            return false;
        repeat(scratch->block + done, distance, length);
        done += length;
    }
    memcpy(block, scratch->block, done);
    return done == BYTES && used == size;
}
