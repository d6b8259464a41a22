/* Where a swapped page is. The pager keeps one for each page, and only the store looks inside. */
#ifndef USERSWAP_STORE_RECORD_H
#define USERSWAP_STORE_RECORD_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Only the page's owner changes a record, except that a pooled page may be moved or packed at any
 * time, under the pool's lock. */
enum record_kind {
    RECORD_NOWHERE,   /* a page of zeros */
    RECORD_UNIFORM,   /* `place` and `sum` are the halves of the word that fills it */
    RECORD_SLOT,      /* `place` is the slot */
    RECORD_UNCHECKED, /* likewise, but the kernel has written it, and there is no sum */
    RECORD_POOLED,    /* compressed, in memory: pool.h */
    RECORD_PACKED,    /* the same, in the swap file: packed.h */
};

#define RECORD_SIZE_BITS 15
#define RECORD_LARGEST_SIZE ((1U << RECORD_SIZE_BITS) - 1)

typedef uint32_t __attribute__((aligned(2))) record_field; /* so that a record has no padding */

struct store_record {
    record_field place;
    record_field sum; /* of the page as the program wrote it */
    /* The kind; or for a compressed page its size, above the kinds, and a top bit if it is packed.
     */
    _Atomic uint16_t form;
};

static inline enum record_kind record_kind(const struct store_record *record)
{
    const uint16_t form = record->form;
    if (form < RECORD_POOLED)
        return (enum record_kind)form;
    return form >> RECORD_SIZE_BITS ? RECORD_PACKED : RECORD_POOLED;
}

static inline uint32_t record_size(const struct store_record *record)
{
    return (record->form & RECORD_LARGEST_SIZE) - RECORD_POOLED;
}

static inline void record_set_compressed(struct store_record *record, enum record_kind kind,
                                         uint32_t size)
{
    record->form =
        (uint16_t)((uint32_t)(kind == RECORD_PACKED) << RECORD_SIZE_BITS | (size + RECORD_POOLED));
}

static inline bool record_has_slot(const struct store_record *record)
{
    return record_kind(record) == RECORD_SLOT || record_kind(record) == RECORD_UNCHECKED;
}

static inline bool record_is_compressed(const struct store_record *record)
{
    return record_kind(record) >= RECORD_POOLED;
}

#endif
