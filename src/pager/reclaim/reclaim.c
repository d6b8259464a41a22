#include "pager/reclaim/reclaim.h"

#include "base/config.h"
#include "pager/page/carrier.h"
#include "pager/page/transfer.h"
#include "pager/reclaim/evict.h"
#include "stats/stats.h"

enum {
    BATCH_PAGES = 64,
    BATCHES_IN_LORM = 32,
    STALE_PAGES = 32 * CHUNK_PAGES,
};

#define GRACE_NS 500000
#define MOST_GRACES 40

static _Atomic uint32_t evicting; /* threads that are making room for themselves */

static uint32_t batch_size(uint32_t at_least)
{
    const uint32_t usual =
        config.tuning.batches ? MIN(BATCH_PAGES, room.allowance / BATCHES_IN_LORM) : 1;
    return MIN(MAX(at_least, usual), TRANSFER_PAGES);
}

/* One step towards room for `wanted` more pages. Returns false if there is none to take. `epoch`
 * was read before the caller last found no room. */
static bool step(uint32_t wanted, uint32_t epoch)
{
    const uint32_t needed = room.used + wanted, allowance = room.allowance, leaving = room.leaving;
    if (needed <= allowance)
        return true;
    room.was_full = true;
    const uint32_t shortfall = needed - allowance;
    if (carrier_drop_idle(true) || flight_finish_stale(STALE_PAGES) ||
        (store_pool_room() != 0 && room_fit_pool(0)))
        return true;
    if (leaving >= shortfall && flight_finish_oldest(OUTBOUND))
        return true;
    /* Each thread evicts at least its own share, rather than queue behind another's write. */
    const uint32_t uncovered = shortfall > leaving ? shortfall - leaving : 0;
    if (evict_pages(batch_size(MIN(shortfall, MAX(MAX(wanted, 1), uncovered)))))
        return true;
    return flight_finish_oldest(OUTBOUND) || carrier_drop_idle(false) ||
           flight_finish_oldest(INBOUND) || room_wait(epoch);
}

static bool step_for_self(uint32_t wanted, uint32_t epoch)
{
    evicting++;
    const bool taken = step(wanted, epoch);
    evicting--;
    return taken;
}

bool reclaim_take(uint32_t pages, bool insist)
{
    for (uint32_t epoch = room.epoch; !room_charge(pages, false); epoch = room.epoch) {
        if (!room_ask_for_more(pages) && !step_for_self(pages, epoch))
            return room_charge(pages, insist);
    }
    return true;
}

struct carrier *reclaim_take_carrier(uint32_t pages)
{
    for (;;) {
        const uint32_t epoch = room.epoch;
        /* Reusing carriers for ever would never pay off an excess. */
        struct carrier *carrier = room.used <= room.allowance ? carrier_reuse(pages) : NULL;
        if (carrier)
            return carrier;
        if (room_charge(pages, false)) {
            carrier = carrier_create(pages);
            if (!carrier)
                room_give_back(pages);
            return carrier;
        }
        if (!room_ask_for_more(pages) && !step_for_self(pages, epoch))
            return NULL;
    }
}

void reclaim_prepare(uint32_t pages)
{
    pages = MIN(pages, room.allowance / 8);
    while (room.was_full) {
        const uint32_t ready = room_free() + carrier_idle_pages() + room.leaving;
        if (ready >= pages ||
            (!room_ask_for_more(pages) && !evict_pages(batch_size(pages - ready))))
            return;
    }
}

void reclaim_trim(void)
{
    for (uint32_t epoch = room.epoch; room.used > room.allowance; epoch = room.epoch) {
        if (!step(0, epoch)) {
            room_charge(0, true); /* counts the excess */
            return;
        }
    }
}

void reclaim_leave_to_faults(void)
{
    uint64_t seen = UINT64_MAX;
    for (uint32_t graces = 0; graces < MOST_GRACES && room.used > room.allowance &&
                              (evicting != 0 || stats->evictions != seen);
         graces++) {
        seen = stats->evictions;
        os_sleep_ns(GRACE_NS);
    }
}

bool reclaim_is_stuck(void)
{
    if (!evict_is_failing())
        return false;
    evict_retry_now();
    reclaim_trim();
    return evict_is_failing() && room.used > room.allowance;
}
