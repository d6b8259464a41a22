/* Room under the LORM. It is taken before memory is used; reclaim.h makes more. */
#ifndef USERSWAP_PAGER_PAGE_ROOM_H
#define USERSWAP_PAGER_PAGE_ROOM_H

#include "os/lock.h"
#include "pager/page/page.h"

/* In pages. Written under `lock`, which guards the policy too; read without it as hints. */
struct room {
    struct lock lock;
    _Atomic uint32_t allowance;
    _Atomic uint32_t used;    /* resident pages, pages on their way in, carriers and the pool */
    _Atomic uint32_t leaving; /* victims, still part of `used` */
    _Atomic uint32_t moving;  /* transfers that have all they need, and so will end */
    _Atomic uint32_t epoch;   /* changes whenever waiting for room may have paid off */
    _Atomic uint32_t sleepers;
    _Atomic bool was_full;
};

extern struct room room;

static inline uint32_t room_free(void)
{
    const uint32_t allowance = room.allowance, used = room.used;
    return used < allowance ? allowance - used : 0;
}

/* Takes room if there is enough, or with `insist` in any case, counting the excess. */
bool room_charge(uint32_t pages, bool insist);
void room_give_back(uint32_t pages);

/* Brackets the rest of a transfer, once it waits for nothing but I/O. room_end_move also gives
 * back `freed` pages and takes `left` off the victims. */
void room_begin_move(void);
void room_end_move(uint32_t freed, uint32_t left);

void room_set_allowance(uint64_t bytes);

/* Gives back `freed` pages, less what the store's pool takes, or more. It may take free room too.
 * Returns whether the pool gave any up. */
bool room_fit_pool(uint32_t freed);

/* Tells the budget that `wanted` more pages do not fit. Returns whether the allowance rose. */
bool room_ask_for_more(uint32_t wanted);

/* Sleeps until there is news since `epoch`. Returns false if there is none, and none to come. */
bool room_wait(uint32_t epoch);
void room_announce(void);

#endif
