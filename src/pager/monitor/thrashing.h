/* Warns once of thrashing: for all of USERSWAP_THRASH_TIME, the program spent most of its time
 * waiting for pages that it had had not long before. */
#ifndef USERSWAP_PAGER_MONITOR_THRASHING_H
#define USERSWAP_PAGER_MONITOR_THRASHING_H

#include "pager/page/page.h"

/* For claimed pages of one chunk. */
void thrashing_note_load(page_t page, uint32_t count);
void thrashing_forget(page_t page, uint32_t count);

/* For a fault on a hidden page. */
void thrashing_note_reopening(page_t page);

void thrashing_after_fork(void);

#endif
