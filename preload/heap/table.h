/* What the allocator keeps in each 64 KiB unit of the arena, readable without a lock. */
#ifndef USERSWAP_PRELOAD_HEAP_TABLE_H
#define USERSWAP_PRELOAD_HEAP_TABLE_H

#include <stdatomic.h>

#include "os/cpu.h"

#define UNIT_BITS 16
#define UNIT_BYTES ((size_t)1 << UNIT_BITS)
#define LEAF_BITS 30
#define LEAF_UNITS ((size_t)1 << (LEAF_BITS - UNIT_BITS))

/* An entry is 0, the address of a span, or this bit with a record of large.c's. */
#define ENTRY_LARGE ((uintptr_t)1)
typedef _Atomic uintptr_t table_entry;

extern table_entry *_Atomic table_leaves[ARENA_MOST_BYTES >> LEAF_BITS]
    __attribute__((visibility("hidden")));

/* `address` lies in the arena. */
static inline uintptr_t table_get(const void *address)
{
    const uintptr_t offset = arena_offset(address);
    const table_entry *const leaf = table_leaves[offset >> LEAF_BITS];
    return leaf ? leaf[(offset >> UNIT_BITS) % LEAF_UNITS] : 0;
}

/* Fails only for want of memory, and never again within a chunk once it has succeeded there. */
bool table_set(const void *address, uintptr_t value);

/* Aborts with a message about a pointer that is not in use. */
_Noreturn void table_reject(const void *pointer);

#endif
