#include "pager/reclaim/room.h"

#include "base/config.h"
#include "budget/budget.h"
#include "pager/page/carrier.h"
#include "pager/reclaim/evict.h"
#include "pager/reclaim/resident.h"
#include "stats/stats.h"

enum {
    BATCH_PAGES = 64,
    BATCHES_IN_LORM = 32,
    STALE_PAGES = 32 * CHUNK_PAGES,
};

struct room room;

void room_announce(void)
{
    room.epoch++;
    if (room.sleepers != 0)
        futex_wake_all(&room.epoch);
}

static void set_used(uint32_t used)
{
    room.used = used;
    stats->resident_bytes = used * PAGE_BYTES;
}

static void count_excess(void)
{
    if (room.used > room.allowance) {
        stats_raise(&stats->over_limit_bytes, (room.used - room.allowance) * PAGE_BYTES);
        stats->over_limit_events++;
    }
}

static bool charge(uint32_t pages, bool insist)
{
    lock_acquire(&room.lock);
    const bool granted = insist || room.used + pages <= room.allowance;
    if (granted) {
        set_used(room.used + pages);
        stats_raise(&stats->peak_resident_bytes, room.used * PAGE_BYTES);
        count_excess();
    }
    lock_release(&room.lock);
    return granted;
}

void room_give_back(uint32_t pages)
{
    room_begin_move();
    room_end_move(pages, 0);
}

void room_begin_move(void)
{
    room.moving++;
}

void room_end_move(uint32_t freed, uint32_t left)
{
    lock_acquire(&room.lock);
    set_used(room.used - freed);
    room.leaving -= left;
    room.epoch++; /* before `moving` falls, or a waiter would see no hope and no news */
    room.moving--;
    lock_release(&room.lock);
    room_announce();
}

static void set_allowance(uint64_t bytes)
{
    room.allowance = (uint32_t)MIN(bytes / PAGE_BYTES + (bytes % PAGE_BYTES != 0), ARENA_PAGES);
    resident_policy.capacity = room.allowance;
    stats->lorm_bytes = room.allowance * PAGE_BYTES;
}

void room_set_allowance(uint64_t bytes)
{
    lock_acquire(&room.lock);
    set_allowance(bytes);
    lock_release(&room.lock);
    room_announce();
}

/* Returns whether the allowance rose. */
static bool ask_budget(uint32_t wanted)
{
    const uint32_t allowance = room.allowance;
    const uint64_t answer =
        budget_on_pressure(allowance * PAGE_BYTES, room.used * PAGE_BYTES, wanted * PAGE_BYTES);
    if (answer != allowance * PAGE_BYTES) {
        lock_acquire(&room.lock);
        if (room.allowance == allowance) /* otherwise someone knew better meanwhile */
            set_allowance(answer);
        lock_release(&room.lock);
    }
    return room.allowance > allowance;
}

static uint32_t batch_size(uint32_t at_least)
{
    const uint32_t usual =
        config.mode == MODE_FAST ? MIN(BATCH_PAGES, room.allowance / BATCHES_IN_LORM) : 1;
    return MIN(MAX(at_least, usual), TRANSFER_PAGES);
}

static bool wait_for_others(uint32_t epoch)
{
    if (room.moving == 0)
        return room.epoch != epoch;
    room.sleepers++;
    futex_wait(&room.epoch, epoch);
    room.sleepers--;
    return true;
}

/* One step towards room for `wanted` more pages. Returns false if there is none to take. `epoch`
 * was read before the caller last found no room. */
static bool reclaim(uint32_t wanted, uint32_t epoch)
{
    const uint32_t needed = room.used + wanted, allowance = room.allowance, leaving = room.leaving;
    if (needed <= allowance)
        return true;
    room.was_full = true;
    const uint32_t shortfall = needed - allowance;
    if (carrier_drop_idle(true) || flight_finish_stale(STALE_PAGES))
        return true;
    if (leaving >= shortfall && flight_finish_oldest(OUTBOUND))
        return true;
    /* Each thread evicts at least its own share, rather than queue behind another's write. */
    const uint32_t uncovered = shortfall > leaving ? shortfall - leaving : 0;
    if (evict_pages(batch_size(MIN(shortfall, MAX(MAX(wanted, 1), uncovered)))))
        return true;
    return flight_finish_oldest(OUTBOUND) || carrier_drop_idle(false) ||
           flight_finish_oldest(INBOUND) || wait_for_others(epoch);
}

bool room_take(uint32_t pages, bool insist)
{
    for (uint32_t epoch = room.epoch; !charge(pages, false); epoch = room.epoch) {
        if (!ask_budget(pages) && !reclaim(pages, epoch))
            return charge(pages, insist);
    }
    return true;
}

struct carrier *room_take_carrier(uint32_t pages)
{
    for (;;) {
        const uint32_t epoch = room.epoch;
        /* Reusing carriers for ever would never pay off an excess. */
        struct carrier *carrier = room.used <= room.allowance ? carrier_reuse(pages) : NULL;
        if (carrier)
            return carrier;
        if (charge(pages, false)) {
            carrier = carrier_create(pages);
            if (!carrier)
                room_give_back(pages);
            return carrier;
        }
        if (!ask_budget(pages) && !reclaim(pages, epoch))
            return NULL;
    }
}

void room_prepare(uint32_t pages)
{
    pages = MIN(pages, room.allowance / 8);
    while (room.was_full) {
        const uint32_t ready = room_free() + carrier_idle_pages() + room.leaving;
        if (ready >= pages || (!ask_budget(pages) && !evict_pages(batch_size(pages - ready))))
            return;
    }
}

void room_trim(void)
{
    for (uint32_t epoch = room.epoch; room.used > room.allowance; epoch = room.epoch) {
        if (!reclaim(0, epoch)) {
            charge(0, true); /* counts the excess */
            return;
        }
    }
}
