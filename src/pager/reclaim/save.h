/* Writing a transfer's dirty pages to the store, for eviction and for cleaning alike. */
#ifndef USERSWAP_PAGER_RECLAIM_SAVE_H
#define USERSWAP_PAGER_RECLAIM_SAVE_H

#include "pager/page/transfer.h"

/* The state in which a page can be read and not changed; and that which the mapping of a transfer's
 * page is in between the two calls below. */
page_state save_state(page_state settled);
page_state save_state_in(const struct transfer *transfer, page_state settled);

/* Takes write access away and fills the batch. */
void save_begin(struct transfer *transfer);

/* Waits for the batch and sets each page's error. Returns the first. */
int save_end(struct transfer *transfer);

/* Gives a run of its pages the mapping that `settled` stands for again. */
void save_restore(page_t page, uint32_t count, page_state settled);

/* transfer_alike, also ending where the error changes. */
uint32_t save_run(const struct transfer *transfer, uint32_t i);

/* Saves the claimed pages, leaves them resident, and gives the transfer back. */
int save_in_place(struct transfer *transfer);

/* Does that for the dirty pages of a range. A pinned one is written and stays dirty. */
int save_range(page_t page, page_t end);

#endif
