/* A little unmanaged memory, for when the next allocator cannot be asked: while it is being looked
 * up, and for glibc's own records if that allocator's memory is paged. */
#ifndef USERSWAP_PRELOAD_HEAP_SPARE_H
#define USERSWAP_PRELOAD_HEAP_SPARE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SPARE_BYTES ((size_t)2 << 20)

/* No pointer is near it until it is mapped, at first use. */
extern _Atomic uintptr_t spare_start __attribute__((visibility("hidden")));

static inline bool spare_contains(const void *address)
{
    return (uintptr_t)address - spare_start < SPARE_BYTES;
}

/* Zeroed, or NULL if the size is not small or the memory is used up. */
void *spare_alloc(size_t size);
size_t spare_size(const void *block);
void spare_free(void *block);

#endif
