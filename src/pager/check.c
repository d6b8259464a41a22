/* The invariants of page.h, checked over the whole pager. */
#include "base/log.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/loan.h"
#include "pager/page/room.h"
#include "pager/page/transfer.h"
#include "pager/pager.h"
#include "pager/reclaim/resident.h"
#include "pager/space/region.h"

struct tally {
    uint64_t resident, queued, stored;
};

static const char *page_problem(page_t page, const struct region *region, struct tally *tally)
{
    const page_state state = *state_of(page);
    const bool stored = store_holds(record_of(page));
    const uint8_t queue = node_of(&page_directory, page)->queue;
    const bool queued = queue != 0 && queue != 1 + QUEUE_GHOST;
    tally->resident += (state & PAGE_RESIDENT) != 0;
    tally->queued += queued;
    tally->stored += store_takes_space(record_of(page));
    if ((state & PAGE_ATTRIBUTES) != (region ? region_page_attributes(&region->is) : 0))
        return "its attributes are not its region's";
    if (state & (PAGE_BUSY | PAGE_IN_FLIGHT))
        return "it is busy";
    if (!(state & PAGE_MAPPED) && ((state & PAGE_CONTENT) || stored))
        return "it has contents outside any region";
    if (!(state & PAGE_RESIDENT) && (queued || (state & (PAGE_CONTENT | PAGE_PARKED))))
        return "it is absent, but treated as resident";
    if ((state & PAGE_RESIDENT) && queued == ((state & PAGE_PARKED) != 0))
        return "it must be either queued or parked";
    if (stored && ((state & PAGE_FILE) || !store_record_is_sound(record_of(page))))
        return "it has a record that is not its own";
    return NULL;
}

static bool check_chunk(page_t first, struct tally *tally)
{
    const uint64_t before = tally->resident;
    const struct region *region = region_in(first, ARENA_PAGES);
    for (page_t page = first; page < chunk_end(first); page++) {
        if (region && region->span.end <= page)
            region = region_in(page, ARENA_PAGES);
        const char *problem =
            page_problem(page, region && region->span.start <= page ? region : NULL, tally);
        if (page == chunk_end(first) - 1 && tally->resident - before != chunk_of(first)->resident)
            problem = "its chunk miscounts resident pages";
        if (problem) {
            log_error("page %p, state %x: %s", (void *)page_address(page), *state_of(page),
                      problem);
            return false;
        }
    }
    return true;
}

static bool agree(const char *what, uint64_t counted, uint64_t recorded)
{
    if (counted != recorded)
        log_error("%s: %lu counted, %lu recorded", what, counted, recorded);
    return counted == recorded;
}

bool pager_check(void)
{
    barrier_enter();
    barrier_shut();
    flight_finish_all();
    loan_recall_all();
    struct tally tally = {0};
    bool sound = true;
    for (page_t page = chunk_next(0, ARENA_PAGES); sound && page < ARENA_PAGES;
         page = chunk_next(chunk_end(page), ARENA_PAGES))
        sound = check_chunk(page, &tally);
    sound = sound &&
            agree("pages of room", tally.resident + carrier_idle_pages() + store_pool_room(),
                  room.used) &&
            agree("queued pages", tally.queued, policy_resident(&resident_policy)) &&
            agree("stored pages", tally.stored, store_pages_held()) &&
            agree("transfers", 0, room.moving) && agree("victims", 0, room.leaving);
    barrier_open(false);
    barrier_leave();
    return sound;
}
