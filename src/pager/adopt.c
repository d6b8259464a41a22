/* Taking over memory that the kernel has mapped. Each piece comes in like a load, so it pushes out
 * earlier ones if the LORM has no room for all. */
#include <string.h>

#include "budget/budget.h"
#include "pager/map.h"
#include "pager/monitor/observe.h"
#include "pager/page/barrier.h"
#include "pager/page/room.h"
#include "pager/pager.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/relief.h"

static bool has_managed(page_t start, page_t end)
{
    const struct region *region = region_in(start, end);
    while (region && !region_is_managed(region))
        region = region_in(region->span.end, end);
    return region != NULL;
}

/* userfaultfd would report a page that was never touched as missing. And one of zeros can lose its
 * write protection, if it is part of a huge page. So there, both become absent. */
static void find_blanks(page_t start, uint32_t count, bool *blank)
{
    for (uint32_t i = 0; i < count; i++)
        blank[i] = engine->write_protect &&
                   memcmp(page_address(start + i), engine_zeros(), PAGE_BYTES) == 0;
}

/* Returns how many of the pages are resident. */
static uint32_t admit(page_t start, uint32_t count, const bool *blank)
{
    uint32_t resident = 0;
    for (uint32_t i = 0, run = 0; i < count; i += run) {
        for (run = 1; i + run < count && blank[i + run] == blank[i];)
            run++;
        const page_t page = start + i;
        if (blank[i]) {
            engine_discard(&(struct iovec){page_address(page), run * PAGE_BYTES}, 1);
            continue;
        }
        for (uint32_t k = 0; k < run; k++) /* no other thread is the program's */
            *state_of(page + k) |= PAGE_BUSY;
        chunk_of(page)->resident += run;
        observe_load(page, run, true);
        resident_admit(page, run, PAGE_PLAIN | PAGE_RESIDENT | PAGE_DIRTY);
        resident += run;
    }
    return resident;
}

/* Within one chunk. Returns how many pages became resident, or -errno with nothing changed. */
static long take_piece(page_t start, uint32_t count)
{
    char *const address = page_address(start);
    const size_t size = count * PAGE_BYTES;
    const page_t end = start + count;
    if (has_managed(start, end) || map_clear(start, end) != 0 || !region_chunk(start))
        return -ENOMEM;
    bool blank[CHUNK_PAGES];
    int error = engine_advise(address, size);
    if (!error) {
        find_blanks(start, count, blank);
        error = engine->attach(address, size);
    }
    if (error) {
        (void)engine_madvise(address, size, MADV_DOFORK); /* the first error is the one to report */
        return error;
    }
    region_add(start, end,
               &(struct region_attributes){.prot = PROT_READ_WRITE, .kind = REGION_MMAP});
    map_publish(start, end);
    return admit(start, count, blank);
}

size_t pager_adopt(void *address, size_t size)
{
    const page_t start = page_at(address), end = start + pages_for(size);
    page_t page = start;
    barrier_enter();
    for (long resident = 0; page < end && resident >= 0;) {
        const uint32_t count = MIN(MIN(end, chunk_end(page)) - page, MAX(room.allowance / 2, 1));
        relief_check();
        budget_inherit(count * PAGE_BYTES);
        reclaim_take(count, true);
        region_lock();
        resident = take_piece(page, count);
        region_unlock();
        room_give_back(count - (uint32_t)MAX(resident, 0));
        page += resident < 0 ? 0 : count;
    }
    barrier_leave();
    budget_start();
    return (page - start) * PAGE_BYTES;
}
