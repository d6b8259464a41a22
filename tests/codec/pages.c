#include "codec/pages.h"

#include <string.h>

#include "os/os.h"
#include "support/support.h"

#define WORDS (PAGE_BYTES / sizeof(uint64_t))
#define HEAP UINT64_C(0x7f31c0000000)

static uint64_t below(uint64_t bound, uint64_t *seed)
{
    return random_next(seed) % bound;
}

static void make_objects(uint64_t *words, uint64_t *seed)
{
    const size_t fields = 1 + below(64, seed);
    for (size_t field = 0; field < fields; field++) {
        const uint64_t step = below(2, seed) ? 0 : below(2000, seed) - 1000;
        const unsigned shift = below(4, seed) ? 0 : 32;
        const uint64_t noise = below(4, seed) ? 1 : 200;
        uint64_t value = below(2, seed) ? HEAP + below(GIB, seed) : below(100, seed);
        for (size_t i = field; i < WORDS; i += fields, value += step << shift)
            words[i] = value + below(noise, seed);
    }
}

static void make_pointers(uint64_t *words, uint64_t *seed)
{
    for (size_t i = 0; i < WORDS; i++) {
        const uint64_t choices[] = {
            0,
            below(50, seed),
            HEAP + below(4, seed) * GIB + below(4096, seed) * 8,
            i ? words[below(i, seed)] : 0,
        };
        words[i] = choices[below(4, seed)];
    }
}

static void make_text(uint8_t *bytes, uint64_t *seed)
{
    static const char *const phrases[] = {
        "GET /index.html ", "status=200 ", "{\"name\": ", "the ", "compression ", "\n        ", "7",
    };
    for (size_t at = 0; at < PAGE_BYTES;) {
        const char *letter = phrases[below(sizeof phrases / sizeof *phrases, seed)];
        while (*letter && at < PAGE_BYTES)
            bytes[at++] = (uint8_t)*letter++;
    }
}

static void make_sparse(uint8_t *bytes, uint64_t *seed)
{
    memset(bytes, 0, PAGE_BYTES);
    for (size_t count = below(PAGE_BYTES / 32, seed); count > 0; count--) {
        const size_t at = below(PAGE_BYTES, seed);
        bytes[at] = (uint8_t)random_next(seed);
    }
}

static void make_runs(uint8_t *bytes, uint64_t *seed)
{
    fill(bytes, PAGE_BYTES, random_next(seed));
    const size_t longest = (size_t)4 << below(11, seed);
    for (size_t at = 1 + below(longest, seed); at < PAGE_BYTES; at += below(longest, seed)) {
        const size_t period = 1 + below(at > 20 && below(2, seed) ? 20 : at, seed);
        for (size_t left = below(longest, seed); left > 0 && at < PAGE_BYTES; left--, at++)
            bytes[at] = bytes[at - period];
    }
}

static void make_extremes(uint64_t *words, uint64_t *seed)
{
    const uint64_t bases[] = {0, UINT64_MAX, 0x8080808080808080, 0x7f7f7f7f7f7f7f7f};
    const size_t kinds = 1 + below(4, seed);
    for (size_t i = 0; i < WORDS; i++) {
        const uint64_t power = UINT64_C(1) << below(64, seed);
        const uint64_t choices[] = {0, 0, power, power - 1, -power};
        words[i] = bases[below(kinds, seed)];
        words[i] += choices[below(5, seed)];
    }
}

static void make_spliced(uint8_t *bytes, uint64_t *seed)
{
    static uint64_t other[PAGE_MOST_BYTES / sizeof(uint64_t)];
    make_page(bytes, (enum page_kind)below(KIND_SPLICED, seed), seed);
    make_page(other, (enum page_kind)below(KIND_SPLICED, seed), seed);
    memcpy(bytes, other, below(PAGE_BYTES, seed));
}

void make_page(void *page, enum page_kind kind, uint64_t *seed)
{
    switch (kind) {
    case KIND_OBJECTS:
        make_objects(page, seed);
        break;
    case KIND_POINTERS:
        make_pointers(page, seed);
        break;
    case KIND_TEXT:
        make_text(page, seed);
        break;
    case KIND_SPARSE:
        make_sparse(page, seed);
        break;
    case KIND_RUNS:
        make_runs(page, seed);
        break;
    case KIND_EXTREMES:
        make_extremes(page, seed);
        break;
    case KIND_SPLICED:
        make_spliced(page, seed);
        break;
    default:
        fill(page, PAGE_BYTES, random_next(seed));
    }
}
