/* Memory that has stopped being ordinary: it must stay resident, or has traits of its own. */
#ifndef USERSWAP_PRELOAD_GUARD_KEEP_H
#define USERSWAP_PRELOAD_GUARD_KEEP_H

#include <stdbool.h>
#include <stddef.h>

/* Keeps a range resident for as long as it is mapped, if it is managed. */
void keep_resident(const void *address, size_t size);

/* Call before changing the protection or traits of a range, which may be a block from malloc.
 * Blocks are inspected before reuse only once that has happened. Async-signal-safe. */
void keep_note_change(const void *address);
bool keep_heap_changed(void);

/* For heap memory in regions whose kind does not say so. */
void keep_distrust_heap(void);

#endif
