/* Seeded properties of the codec. Every buffer lies against an inaccessible page. For a longer
 * search, set CODEC_SEED and CODEC_ROUNDS. */
#include <string.h>
#include <sys/mman.h>

#include "codec/codec.h"
#include "codec/methods.h"
#include "codec/pages.h"
#include "codec/portable.h"
#include "codec/squeeze.h"
#include "os/os.h"
#include "support/support.h"

#define ROOM (2 * (uint32_t)PAGE_BYTES) /* enough for any page */

static uint64_t seed;
static uint8_t *page, *expanded, *packed, *fenced;
static struct codec_scratch *scratch;

/* Ends at an inaccessible page, and starts at one too if it is whole pages. */
static void *map_fenced(size_t size)
{
    const size_t rounded = (size + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
    uint8_t *const start =
        mmap(NULL, rounded + 2 * PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    CHECK_EQ(mprotect(start + PAGE_BYTES, rounded, PROT_READ | PROT_WRITE), 0);
    return start + PAGE_BYTES + rounded - size;
}

/* Runs `check` with so many pages of each kind in `page`. */
static void for_pages(uint64_t count, void (*check)(enum page_kind))
{
    seed = env_number("CODEC_SEED", 1);
    page = map_fenced(PAGE_BYTES);
    expanded = map_fenced(PAGE_BYTES);
    packed = map_fenced(ROOM);
    fenced = map_fenced(ROOM);
    scratch = map_fenced(sizeof *scratch);
    for (uint64_t left = count * env_number("CODEC_ROUNDS", 1); left > 0; left--) {
        for (enum page_kind kind = 0; kind < KINDS; kind++) {
            make_page(page, kind, &seed);
            check(kind);
        }
    }
}

static uint32_t compress(void)
{
    const uint32_t size = codec_compress(page, packed, ROOM, scratch);
    CHECK_NE(size, 0);
    return size;
}

/* Expands the start of `packed` from against each fence. */
static bool expand(uint32_t size)
{
    const bool accepted = codec_expand(memcpy(fenced, packed, size), size, expanded, scratch);
    uint8_t *const in = memcpy(fenced + ROOM - size, packed, size);
    fill(expanded, PAGE_BYTES, seed);
    CHECK_EQ(codec_expand(in, size, expanded, scratch), accepted);
    return accepted;
}

static void check_expands(uint32_t size)
{
    CHECK(expand(size));
    CHECK_EQ(memcmp(expanded, page, PAGE_BYTES), 0);
}

static void check_round_trip(enum page_kind kind)
{
    static const size_t percent[KINDS] = {
        [KIND_OBJECTS] = 40, [KIND_POINTERS] = 35,  [KIND_TEXT] = 40,    [KIND_SPARSE] = 15,
        [KIND_RUNS] = 101,   [KIND_EXTREMES] = 101, [KIND_RANDOM] = 101, [KIND_SPLICED] = 101,
    };
    const uint32_t size = compress();
    CHECK_LE(size, PAGE_BYTES * percent[kind] / 100);
    check_expands(size);
}

static void round_trips(void)
{
    for_pages(1000, check_round_trip);
}

/* The codec's own choice would hide a method's faults on the pages that it is bad at. */
static void check_each_method(enum page_kind kind)
{
    (void)kind;
    const codec_word *const words = (const codec_word *)page;
    codec_word *const result = (codec_word *)expanded;
    uint8_t *const code = fenced + ROOM - CODEC_CODE_BYTES;

    size_t size = codec_columns_encode(words, 1 + random_next(&seed) % 64, code, &scratch->columns);
    CHECK(codec_columns_decode(code, size, result, &scratch->columns));
    CHECK_EQ(memcmp(expanded, page, CODEC_BLOCK_BYTES), 0);

    fill(expanded, PAGE_BYTES, seed);
    size = codec_recent_encode(words, code, CODEC_CODE_BYTES, &scratch->recent);
    CHECK(codec_recent_decode(code, size, result, &scratch->recent));
    CHECK_EQ(memcmp(expanded, page, CODEC_BLOCK_BYTES), 0);

    fill(expanded, PAGE_BYTES, seed);
    size = codec_strings_encode(page, code, CODEC_BLOCK_BYTES + 64, &scratch->strings);
    CHECK(codec_strings_decode(code, size, expanded, &scratch->strings));
    CHECK_EQ(memcmp(expanded, page, CODEC_BLOCK_BYTES), 0);
}

static void each_method_round_trips(void)
{
    for_pages(500, check_each_method);
}

static void check_capacity(uint32_t capacity, uint32_t size)
{
    uint8_t *const out = fenced + ROOM - capacity;
    CHECK_EQ(codec_compress(page, out, capacity, scratch), capacity < size ? 0 : size);
    CHECK(capacity < size || memcmp(out, packed, size) == 0);
}

static void check_every_capacity(enum page_kind kind)
{
    (void)kind;
    const uint32_t size = compress();
    for (uint32_t capacity = 0; capacity <= size + 32; capacity++)
        check_capacity(capacity, size);
}

static void keeps_to_every_capacity(void)
{
    for_pages(2, check_every_capacity);
}

static void check_dirty_scratch(enum page_kind kind)
{
    (void)kind;
    const uint32_t size = compress();
    fill(scratch, sizeof *scratch, seed);
    check_capacity(size, size);
    fill(scratch, sizeof *scratch, seed + 1);
    check_expands(size);
}

static void ignores_what_scratch_held(void)
{
    for_pages(100, check_dirty_scratch);
}

static void check_portable(enum page_kind kind)
{
    (void)kind;
    const struct squeezer *const fastest = codec_squeezer();
    const uint32_t size = compress();
    use_portable_codec(true);
    if (codec_squeezer() == fastest)
        skip("there is no vector code for this processor");
    check_capacity(size, size);
    check_expands(size);
    use_portable_codec(false);
}

static void portable_code_agrees(void)
{
    for_pages(500, check_portable);
}

static void check_wrong_sizes(enum page_kind kind)
{
    (void)kind;
    const uint32_t size = compress();
    for (uint32_t wrong = 0; wrong <= size + 32; wrong++)
        CHECK_EQ(expand(wrong), wrong == size);
}

static void refuses_every_wrong_size(void)
{
    for_pages(2, check_wrong_sizes);
}

/* What damaged input gives may not depend on what was in `scratch`, such as another page. */
static void check_damaged(uint32_t size)
{
    static _Alignas(PAGE_MOST_BYTES) uint8_t again[PAGE_MOST_BYTES];
    const bool accepted = expand(size);
    memset(scratch, (int)(random_next(&seed) % 2 * 0xff), sizeof *scratch);
    CHECK_EQ(codec_expand(packed, size, again, scratch), accepted);
    CHECK(!accepted || memcmp(again, expanded, PAGE_BYTES) == 0);
}

static void check_damage(enum page_kind kind)
{
    (void)kind;
    const uint32_t size = compress();
    for (int round = 0; round < 40; round++) {
        const size_t at = random_next(&seed) % (round % 2 && size > 80 ? 80 : size);
        const uint8_t before = packed[at];
        packed[at] ^= (uint8_t)(1 << random_next(&seed) % 8);
        check_damaged(size);
        packed[at] = before;
    }
    const size_t kept = 2 + random_next(&seed) % 4; /* the header, so that a method sees the rest */
    fill(packed + kept, size, seed);
    check_damaged(size);
    memset(packed + kept, 0xff, size);
    check_damaged(size);
}

static void survives_damage(void)
{
    for_pages(100, check_damage);
}

RUN_CASES(CASE(round_trips), CASE(each_method_round_trips), CASE(keeps_to_every_capacity),
          CASE(ignores_what_scratch_held), CASE(portable_code_agrees),
          CASE(refuses_every_wrong_size), CASE(survives_damage))
