#include "pager/page/room.h"

#include "budget/budget.h"
#include "stats/stats.h"

struct room room = {.lock = {.rank = LOCK_ROOM}};

void room_announce(void)
{
    room.epoch++;
    if (room.sleepers != 0)
        futex_wake_all(&room.epoch);
}

static void set_used(uint32_t used)
{
    ASSERT(lock_is_held(LOCK_ROOM) && used <= ARENA_PAGES);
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

bool room_charge(uint32_t pages, bool insist)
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

bool room_fit_pool(uint32_t freed)
{
    uint32_t offer = freed;
    if (store_pool_is_short()) {
        const uint32_t spare = MIN(room_free(), (uint32_t)CHUNK_PAGES);
        offer += spare != 0 && room_charge(spare, false) ? spare : 0;
    }
    const int32_t change = store_fit_pool(room.allowance, offer, room_free());
    const int64_t left = (int64_t)offer - change;
    if (left < 0)
        room_charge((uint32_t)-left, true);
    else if (left > 0)
        room_give_back((uint32_t)left);
    return change < 0;
}

static void set_allowance(uint64_t bytes)
{
    room.allowance = (uint32_t)MIN(bytes / PAGE_BYTES + (bytes % PAGE_BYTES != 0), ARENA_PAGES);
    stats->lorm_bytes = room.allowance * PAGE_BYTES;
}

void room_set_allowance(uint64_t bytes)
{
    lock_acquire(&room.lock);
    set_allowance(bytes);
    lock_release(&room.lock);
    room_announce();
}

bool room_ask_for_more(uint32_t wanted)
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

bool room_wait(uint32_t epoch)
{
    if (room.moving == 0)
        return room.epoch != epoch;
    room.sleepers++;
    futex_wait(&room.epoch, epoch);
    room.sleepers--;
    return true;
}
