/* The small heap's supply: runs of units in managed chunks, oldest chunk and lowest address first,
 * and unmanaged memory for its records. Callers hold no lock. */
#ifndef USERSWAP_PRELOAD_HEAP_POOL_H
#define USERSWAP_PRELOAD_HEAP_POOL_H

#include "heap/table.h"

#define POOL_CHUNK_BYTES ((size_t)2 << 20) /* the pager's may be a multiple of this */
#define POOL_MAX_RUN 16U
#define POOL_MAX_RECORD ((size_t)640)

struct run {
    char *start;
    uint32_t chunk;
    uint32_t units;
};

/* Returns false if there is no memory. */
bool pool_take(uint32_t units, struct run *run);

/* The pages go back to the system, except for a few that are kept for reuse. */
void pool_give(struct run run);

/* Aligned to a cache line, and not zeroed; or NULL. */
void *pool_take_record(size_t size);
void pool_give_record(void *record, size_t size);

/* All that the small heap has mapped. */
size_t pool_bytes(void);

#endif
