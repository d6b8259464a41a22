/* Questions about regions. */
#include "pager/pager.h"
#include "pager/space/region.h"

size_t pager_block_size(const void *address, enum region_kind kind)
{
    if (!arena_contains(address) || (uintptr_t)address % PAGE_BYTES != 0)
        return 0;
    const page_t start = page_at(address);
    page_t end = start;
    region_lock();
    for (const struct region *region = region_in(end, end + 1);
         region && region->is.kind == kind && region->is.origin == start;
         region = region_in(end, end + 1))
        end = region->span.end;
    region_unlock();
    return (end - start) * PAGE_BYTES;
}

bool pager_query(const void *address, struct region_info *info)
{
    if (untagged(address) >= ARENA_END)
        return false;
    region_lock();
    const struct region *const region =
        region_in(arena_contains(address) ? page_at(address) : 0, ARENA_PAGES);
    if (region)
        *info = (struct region_info){
            .start = page_address(region->span.start),
            .size = (region->span.end - region->span.start) * PAGE_BYTES,
            .prot = region->is.prot,
            .traits = region->is.traits,
            .kind = region->is.kind,
        };
    region_unlock();
    return region != NULL;
}

void *pager_next_used(const void *address, const void *end)
{
    return page_address(chunk_next(page_at(address), page_at(end)));
}
