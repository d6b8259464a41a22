/* A span is a run of units cut into objects of one class. All that is known of them is in its
 * record, so nothing here ever touches an object. Threads are spread over shards, each with its
 * own spans and lock. */
#ifndef USERSWAP_PRELOAD_HEAP_SPAN_H
#define USERSWAP_PRELOAD_HEAP_SPAN_H

#include "heap/pool.h"

#define RECIPROCAL_BITS 40

struct span {
    /* Constant while any object is in use. */
    struct run run;
    uint64_t reciprocal; /* of the size, to divide by multiplying */
    uint32_t size;
    uint16_t capacity;
    uint8_t class;
    uint8_t shard;
    /* Written under the shard's lock. */
    struct span *prev, *next; /* in the list of spans with room */
    uint16_t free_count;
    uint16_t first_word; /* no earlier one has a bit set */
    bool listed;
    _Atomic uint64_t free_bits[];
};

/* The span that holds an address of the arena, or NULL. */
static inline struct span *span_of(const void *address)
{
    const uintptr_t entry = table_get(address);
    return entry & ENTRY_LARGE ? NULL : (struct span *)entry;
}

static inline size_t span_index(const struct span *span, const void *object)
{
    return ((size_t)((const char *)object - span->run.start) * span->reciprocal) >> RECIPROCAL_BITS;
}

/* Whether an object starts there that the span has handed out and not got back. */
static inline bool span_has_lent(const struct span *span, const void *object)
{
    const size_t index = span_index(span, object);
    return span->run.start + index * span->size == object && index < span->capacity &&
           !(span->free_bits[index / 64] >> (index % 64) & 1);
}

/* Stores up to `wanted` objects in ascending order and returns how many; 0 means no memory. */
unsigned span_take(unsigned shard, unsigned class, void **objects, unsigned wanted);

/* Takes objects back, whichever shard they came from. */
void span_give(void *const *objects, unsigned count);

#endif
