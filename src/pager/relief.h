/* Getting back within the budget of mappings. */
#ifndef USERSWAP_PAGER_RELIEF_H
#define USERSWAP_PAGER_RELIEF_H

#include "pager/page/page.h"

/* Counts the mappings if they may be too many, and opens or evicts pages until they are not. The
 * caller holds no claim, here and below. */
void relief_check(void);

/* The kernel has refused to open a page, with ENOMEM. Returns when it is worth trying again, and
 * dies if something else than mappings is lacking. `refusals` starts at 0 for each fault. */
void relief_after_refusal(page_t page, uint32_t *refusals);

#endif
