/* The pager's side of the policy: the resident pages that may be evicted, and in what order. These
 * take room.lock themselves. */
#ifndef USERSWAP_PAGER_RECLAIM_RESIDENT_H
#define USERSWAP_PAGER_RECLAIM_RESIDENT_H

#include "pager/page/transfer.h"

extern struct policy resident_policy; /* room.lock */

void resident_set_policy(const struct policy_class *class);

/* Admits claimed pages that became or stay resident, and ends the claim. */
void resident_admit(page_t page, uint32_t count, page_state settled);

/* Claimed pages are about to lose their contents. */
void resident_forget(page_t page, uint32_t count);

void resident_touch(page_t page, uint32_t count);

/* Admits those of the pages that were parked and need not be any more. */
void resident_unpark(page_t page, uint32_t count);

/* Claims about `wanted` victims into the transfer, and begins its move if there are any. Returns
 * false if there are none, and waiting a moment would not help. */
bool resident_take_victims(struct transfer *transfer, uint32_t wanted);

/* The policy's periodic run, if it has one. */
bool resident_has_scans(void);
void resident_scan(void);

/* Claims the dirty pages that the policy wants cleaned. */
void resident_take_flushes(struct transfer *transfer);
bool resident_has_flushes(void);

/* No victim is chosen for that long, so that an instruction which keeps losing its pages to other
 * threads gets to finish. */
void resident_pause(uint64_t duration);

#endif
