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
    struct extent zeros;     /* the whole pages of its largest stretch of .bss */
};

static inline bool extent_contains(const struct extent *extent, const void *address)
{
    return (uintptr_t)address - extent->start < extent->size;
}

/* All zeros if no object holds the address. These take the loader's lock. */
struct object object_around(uintptr_t address);
struct object object_of_libc(void);

/* Before glibc 2.34, parts of libc are libraries of their own. object_of_libc finds them too. */
extern struct annexes {
    size_t count;
    struct extent extents[4];
} annexes __attribute__((visibility("hidden")));

static inline bool annexes_contain(const void *address)
{
    for (size_t i = 0; !__GLIBC_PREREQ(2, 34) && i < annexes.count; i++) {
        if (extent_contains(&annexes.extents[i], address))
            return true;
    }
    return false;
}

#endif
