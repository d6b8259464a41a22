/* Which allocator serves a request.
 *
 * glibc and the loader use their own records (streams, thread-specific data, TLS vectors) with
 * every signal blocked, and in a forked child before paging is restored, so those are never paged.
 * They are told from the program's allocations by the caller's address.
 *
 * An allocator that the program brought along keeps all of the program's requests, since its own
 * entry points must accept what malloc returns. It is paged through its calls to mmap. */
#ifndef USERSWAP_PRELOAD_HEAP_ROUTE_H
#define USERSWAP_PRELOAD_HEAP_ROUTE_H

#include "shim/objects.h"

enum route {
    ROUTE_NEXT,
    ROUTE_SPARE,
    ROUTE_SMALL,
    ROUTE_LARGE,
    ROUTE_NEXT_METERED,
    ROUTE_NEXT_ADMITTED, /* metered too */
};

/* Set once, before anything is paged. */
extern struct routing {
    struct extent libc, loader;
    size_t small_end; /* smaller sizes belong in the small heap, once that is in use */
    bool owns_arena;  /* a block in the arena is ours, and not the next allocator's */
    bool next_is_paged;
} routing __attribute__((visibility("hidden")));

/* How many more bytes this thread may ask of the next allocator without consulting route_choose. */
extern _Thread_local size_t route_credit __attribute__((visibility("hidden")));

static inline bool route_is_glibc(const void *caller)
{
    return extent_contains(&routing.libc, caller) || extent_contains(&routing.loader, caller) ||
           annexes_contain(caller);
}

static inline bool route_spend_credit(size_t size)
{
    const size_t cost = size | 16; /* nothing is free of charge, and this cannot overflow */
    if (cost >= route_credit)
        return false;
    route_credit -= cost;
    return true;
}

/* Unless the process was asleep, the pager has started if the answer is ROUTE_SMALL or ROUTE_LARGE.
 */
enum route route_choose(size_t size, const void *caller);

/* Once the next allocator has answered, even with NULL. */
void route_settle(enum route route, const void *block, size_t size);

/* Meters a block that the next allocator has served asleep, and returns it. */
void *route_note_late(void *block, size_t size, const void *caller);

#endif
