/* Estimates W(t, tau), the memory that was referenced in the last tau, for USERSWAP_WORKING_SET.
 *
 * K times in each tau, the helper thread shifts a reference bit into the K history bits of a
 * sample of pages, and hides them again. A page with any bit set is in the working set. The sample
 * is as dense as a fixed share of the program's time can pay for in soft faults.
 *
 * Hiding part of a huge page splits it, which can cost the program far more than the faults do. So
 * most huge pages are hidden whole, and a few are split to learn what share of one is in use. */
#ifndef USERSWAP_PAGER_MONITOR_WORKING_SET_H
#define USERSWAP_PAGER_MONITOR_WORKING_SET_H

#include "pager/page/page.h"

/* For claimed pages of one chunk. */
void working_set_note(page_t page, uint32_t count, bool loaded);
void working_set_forget(page_t page, uint32_t count);

void working_set_policy_changed(const struct policy_class *class);
bool working_set_watches_whole(page_t page);

/* A service_task. */
uint64_t working_set_sample(uint64_t now_ns);

#endif
