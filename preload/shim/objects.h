/* Where the loader has put libc, or any other object. */
#ifndef USERSWAP_PRELOAD_SHIM_OBJECTS_H
#define USERSWAP_PRELOAD_SHIM_OBJECTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct extent {
    uintptr_t start;
    size_t size;
};

struct object {
    struct extent whole;
    struct extent variables; /* its last writable segment */
};

static inline bool extent_contains(const struct extent *extent, const void *address)
{
    return (uintptr_t)address - extent->start < extent->size;
}

/* All zeros if no object holds the address. These take the loader's lock. */
struct object object_around(uintptr_t address);
struct object object_of_libc(void);

#endif
