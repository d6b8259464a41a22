#include "os/forever.h"

#include "os/lock.h"
#include "os/os.h"

void *os_alloc_forever(size_t size)
{
    static struct lock lock = {.rank = LOCK_FOREVER};
    static char *next;
    static size_t left;
    size = align_up(size, 64);
    lock_acquire(&lock);
    if (size > left) {
        size_t step = MAX(size, (size_t)1 << 20);
        next = os_alloc(step);
        if (!next) { /* the address space is nearly used up */
            step = align_up(size, PAGE_BYTES);
            next = os_alloc(step);
        }
        left = next ? step : 0;
    }
    char *const block = next;
    if (block) {
        next += size;
        left -= size;
    }
    lock_release(&lock);
    return block;
}
