/* Changes to ranges of regions: protection, contents and traits. pager.h declares most of them. */
#ifndef USERSWAP_PAGER_RANGE_H
#define USERSWAP_PAGER_RANGE_H

#include "pager/page/page.h"

/* Brings in the held pages of a range, which from then on stay. Inside the barrier, without locks.
 */
void range_fill_held(page_t page, page_t end);

#endif
