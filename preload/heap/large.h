/* Large blocks: one region each, with no header. A few freed ones are kept for reuse. Callers hold
 * no lock. */
#ifndef USERSWAP_PRELOAD_HEAP_LARGE_H
#define USERSWAP_PRELOAD_HEAP_LARGE_H

#include "pager/pager.h"

/* NULL if there is no memory. `alignment` is a power of two. */
void *large_alloc(size_t size, size_t alignment, bool zeroed);

/* These abort unless a block in use starts at the address, which lies in the arena. */
size_t large_size(const void *block);
void large_free(void *block);

/* The size of the block in use that the table has for this unit, or 0. */
size_t large_size_in_unit(const void *unit);

/* Reads nothing from disk. Returns NULL, and leaves the block as it was, if that cannot be done. */
void *large_resize(void *block, size_t size);

/* A fresh region, or plain memory while there is no pager, or NULL. Kept blocks make way for it. */
void *large_map(size_t size, size_t alignment, enum region_kind kind);
void large_unmap(void *start, size_t size);

#endif
