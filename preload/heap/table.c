#include "heap/table.h"

#include <signal.h>

#include "base/log.h"
#include "os/os.h"

table_entry *_Atomic table_leaves[ARENA_MOST_BYTES >> LEAF_BITS] BULKY;

bool table_set(const void *address, uintptr_t value)
{
    const uintptr_t offset = arena_offset(address);
    table_entry *_Atomic *const slot = &table_leaves[offset >> LEAF_BITS];
    if (!*slot) {
        table_entry *const leaf = os_alloc(LEAF_UNITS * sizeof *leaf);
        table_entry *none = NULL;
        if (!leaf)
            return false;
        if (!atomic_compare_exchange_strong(slot, &none, leaf))
            os_free(leaf, LEAF_UNITS * sizeof *leaf);
    }
    atomic_store_explicit(&(*slot)[(offset >> UNIT_BITS) % LEAF_UNITS], value,
                          memory_order_release);
    return true;
}

void table_reject(const void *pointer)
{
    log_fatal(SIGABRT, "double free or invalid pointer: %p is not a block in use", pointer);
}
