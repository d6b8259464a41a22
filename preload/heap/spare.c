#include "heap/spare.h"

#include <string.h>

#include "heap/class.h"
#include "heap/lock.h"
#include "os/os.h"

struct header {
    struct header *next_free;
    unsigned class;
};

_Static_assert(sizeof(struct header) == HEAP_ALIGNMENT, "the header keeps blocks aligned");

#define NOT_MAPPED ((uintptr_t)1 << 63)

_Atomic uintptr_t spare_start = NOT_MAPPED;

/* Guarded by HEAP_LOCK_SPARE. */
static size_t used;
static struct header *free_blocks[CLASS_COUNT] BULKY;

static bool is_mapped(void)
{
    void *const memory = spare_start == NOT_MAPPED ? os_alloc(SPARE_BYTES) : NULL;
    if (memory)
        spare_start = (uintptr_t)memory;
    return spare_start != NOT_MAPPED;
}

void *spare_alloc(size_t size)
{
    if (size > CLASS_MAX_BYTES || heap_reentered())
        return NULL;
    const unsigned class = class_of(size);
    const size_t extent = sizeof(struct header) + class_size(class);
    heap_lock(HEAP_LOCK_SPARE);
    struct header *header = free_blocks[class];
    if (header) {
        free_blocks[class] = header->next_free;
    } else if (extent <= SPARE_BYTES - used && is_mapped()) {
        header = (struct header *)(spare_start + used);
        header->class = class;
        used += extent;
    }
    heap_unlock(HEAP_LOCK_SPARE);
    return header ? memset(header + 1, 0, size) : NULL;
}

size_t spare_size(const void *block)
{
    return class_size(((const struct header *)block - 1)->class);
}

void spare_free(void *block)
{
    struct header *const header = (struct header *)block - 1;
    heap_lock(HEAP_LOCK_SPARE);
    header->next_free = free_blocks[header->class];
    free_blocks[header->class] = header;
    heap_unlock(HEAP_LOCK_SPARE);
}
