/* What the pager tells those who only look on: the trace, the working-set estimate and the
 * thrashing detector. The caller is inside the barrier and has claimed the pages, which lie in one
 * chunk. */
#ifndef USERSWAP_PAGER_MONITOR_OBSERVE_H
#define USERSWAP_PAGER_MONITOR_OBSERVE_H

#include "pager/page/page.h"

void observe_load(page_t page, uint32_t count, bool dirty);
void observe_reference(page_t page, uint32_t count, bool write); /* to resident pages */
void observe_free(page_t page, uint32_t count);
void observe_move(page_t from, page_t to, uint32_t count);

/* Whether a fault on this hidden page should open all of its chunk, which was hidden as one. */
bool observe_whole_chunk(page_t page);

void observe_start(void);
void observe_after_fork(void); /* in the child, once its statistics are its own */
void observe_exit(void);       /* outside the barrier */

#endif
