/* Pages of the kinds that programs hold, made from a seed. */
#ifndef TESTS_CODEC_PAGES_H
#define TESTS_CODEC_PAGES_H

#include <stdint.h>

enum page_kind {
    KIND_OBJECTS,  /* of one layout */
    KIND_POINTERS, /* with zeros and small integers, in no layout */
    KIND_TEXT,
    KIND_SPARSE,
    KIND_RUNS,     /* of every period and length, between random bytes */
    KIND_EXTREMES, /* words whose differences carry, overflow and have every width */
    KIND_RANDOM,
    KIND_SPLICED, /* two of the others */
    KINDS,
};

void make_page(void *page, enum page_kind kind, uint64_t *seed);

#endif
