/* What a sleeping process has mapped in the upper half of the arena, where the pager knows of no
 * region. Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_SHIM_PLOTS_H
#define USERSWAP_SHIM_PLOTS_H

#include <stdbool.h>
#include <stddef.h>

#include "os/os.h"

/* The pager fills the arena from below. */
#define PLOTS_START (ARENA_START + ARENA_BYTES / 2)

enum use {
    USE_FREE,
    USE_RESERVED, /* and never opened, so it holds nothing */
    USE_UNFORKED, /* the same, with MADV_DONTFORK, which V8 gives to all that it reserves */
    USE_PLAIN,    /* readable, writable and nothing else, so the pager could take it over */
    USE_SPECIAL,  /* opened in another way, locked, or a stack. Both count as unpaged memory */
    USE_OTHER,    /* a mapping that is never paged, such as a file's */
};

struct plot {
    uintptr_t start, end;
    enum use use;
};

/* Whether there has ever been one. */
bool plots_exist(void);

/* The first blocks signals. They are held across a fork, outside the pager. */
os_sigset plots_lock(void);
void plots_unlock(os_sigset mask);

/* ---- With the lock, for addresses from PLOTS_START to ARENA_END ---- */

/* Readies one call of plots_set. Returns false without memory. */
bool plots_make_room(void);
void plots_set(uintptr_t start, uintptr_t end, enum use use);

/* The plot around an address, from there on. */
struct plot plots_from(uintptr_t address);
size_t plots_bytes(uintptr_t start, uintptr_t end, enum use use);

/* The lowest free address that will do, or 0. */
uintptr_t plots_find_gap(size_t size, size_t alignment);

/* Changes one use to another throughout a range. Without memory, nothing counts as plain again. */
void plots_convert(uintptr_t start, uintptr_t end, enum use from, enum use to);
bool plots_are_exact(void);

/* ---- Without it, for any range ---- */

/* What is plain there becomes special. */
void plots_withhold(const void *address, size_t size);
void plots_withhold_stack(void); /* the caller's */

/* Whether some of the range is unpaged; and whether some of that is not plain. */
bool plots_cover(const void *address, size_t size);
bool plots_are_altered(const void *address, size_t size);

#endif
