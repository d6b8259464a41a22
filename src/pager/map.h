/* Beginning and ending regions. All of these need the map lock. */
#ifndef USERSWAP_PAGER_MAP_H
#define USERSWAP_PAGER_MAP_H

#include "pager/space/region.h"

static inline uint32_t pages_for(size_t size)
{
    return (uint32_t)(align_up(size, PAGE_BYTES) / PAGE_BYTES);
}

/* Has the kernel map absent pages at a range that no region holds. -EEXIST if it has something
 * else there. */
int map_at(page_t start, uint32_t count, int prot);

/* The same, at the lowest free place. */
int map_anywhere(uint32_t count, uint32_t alignment, int prot, page_t *start);

/* Forgets the regions in a range, and leaves the kernel's mappings to the caller. */
int map_clear(page_t start, page_t end);

/* Forgets what claimed pages of one state hold, once their memory is gone or about to go. */
void map_forget_contents(page_t page, uint32_t count);

/* Gives up the memory of such pages. */
int map_drop_memory(page_t page, uint32_t count);

/* After a range has gained regions. */
void map_publish(page_t start, page_t end);

#endif
