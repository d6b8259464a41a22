/* Making room under the LORM. */
#ifndef USERSWAP_PAGER_RECLAIM_RECLAIM_H
#define USERSWAP_PAGER_RECLAIM_RECLAIM_H

#include "pager/page/carrier.h"
#include "pager/page/room.h"

/* Takes room, evicting as needed. When nothing can be evicted it fails, or with `insist` exceeds
 * the LORM. The caller may hold claims on absent pages. */
bool reclaim_take(uint32_t pages, bool insist);

/* A carrier with its room, or NULL. */
struct carrier *reclaim_take_carrier(uint32_t pages);

/* Starts evicting early, so that the next `pages` need not wait for writes. */
void reclaim_prepare(uint32_t pages);

/* Evicts until the LORM holds or nothing more can go. */
void reclaim_trim(void);

/* Whether the LORM is exceeded because the swap file cannot be written, even on trying again. */
bool reclaim_is_stuck(void);

/* Waits a little while faulting threads are evicting the excess anyway. A second evictor would only
 * fight them for the kernel's lock on the mappings, and have each flush the other's TLB. */
void reclaim_leave_to_faults(void);

#endif
