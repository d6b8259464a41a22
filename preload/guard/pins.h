/* Sets of pins, released together. Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_GUARD_PINS_H
#define USERSWAP_GUARD_PINS_H

#include "os/cpu.h"

#define PINS_INLINE 6

struct pin_range {
    uintptr_t start; /* its lowest bit is set if the pages are writable */
    uintptr_t end;
};

/* All zeros is empty. Adding takes any pointer: what is unmanaged or invalid is skipped, and left
 * for the kernel to judge. */
struct pins {
    size_t count;
    struct pin_range first[PINS_INLINE];
    struct pin_overflow *rest;
};

void pins_add(struct pins *pins, const void *address, size_t size, enum access access);
void pins_add_string(struct pins *pins, const char *string);
void pins_add_strings(struct pins *pins, char *const *vector); /* argv, and each of its strings */

/* Whether the kernel can read a range now. Managed memory has been pinned. */
bool pins_readable(const void *address, size_t size);

void pins_trim(struct pins *pins, size_t count); /* releases all but the first `count` */
void pins_release(struct pins *pins);            /* leaves the set empty */

#endif
