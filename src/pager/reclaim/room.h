/* Room under the LORM. It is taken before memory is used, and made by evicting. */
#ifndef USERSWAP_PAGER_RECLAIM_ROOM_H
#define USERSWAP_PAGER_RECLAIM_ROOM_H

#include "os/lock.h"
#include "pager/page/page.h"

/* In pages. Written under `lock`, which guards the policy too; read without it as hints. */
struct room {
    struct lock lock;
    _Atomic uint32_t limit;
    _Atomic uint32_t used;    /* resident pages, pages on their way in, and frames */
    _Atomic uint32_t leaving; /* victims, still part of `used` */
    _Atomic uint32_t moving;  /* transfers that have all they need, and so will end */
    _Atomic uint32_t epoch;   /* changes whenever waiting for room may have paid off */
    _Atomic uint32_t sleepers;
    _Atomic bool was_full;
};

extern struct room room;

static inline uint32_t room_free(void)
{
    const uint32_t limit = room.limit, used = room.used;
    return used < limit ? limit - used : 0;
}

/* Takes room, evicting as needed. When nothing can be evicted it fails, or with `insist` exceeds
 * the LORM. The caller may hold claims on absent pages. */
bool room_take(uint32_t pages, bool insist);

/* A frame with its room, or NULL. */
struct frame *room_take_frame(uint32_t pages);

void room_give_back(uint32_t pages);

/* Brackets the rest of a transfer, once it waits for nothing but I/O. room_end_move also gives
 * back `freed` pages and takes `left` off the victims. */
void room_begin_move(void);
void room_end_move(uint32_t freed, uint32_t left);

/* Starts evicting early, so that the next `pages` need not wait for writes. */
void room_prepare(uint32_t pages);

/* Evicts until the LORM holds or nothing more can go. */
void room_trim(void);

void room_set_limit(uint64_t bytes);
void room_announce(void);

#endif
