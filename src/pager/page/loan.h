/* A lent chunk is a shared mapping of the swap file, which the kernel pages with no signal and one
 * mapping. Its pages are absent and in flight for as long as the loan lasts, so whoever needs one
 * waits for it, and waiting recalls the chunk. */
#ifndef USERSWAP_PAGER_PAGE_LOAN_H
#define USERSWAP_PAGER_PAGE_LOAN_H

#include "pager/page/page.h"

/* For a chunk whose pages are all claimed, plain and not resident, and now mapped so. */
void loan_begin(page_t first);

static inline bool loan_covers(page_t page)
{
    return chunk_find(page) && chunk_of(page)->lent;
}

/* Makes the page's chunk absent as usual, without I/O. Returns false if it was not on loan. */
bool loan_recall(page_t page);
void loan_recall_all(void);

#endif
