/* Getting back within the budget of mappings. */
#ifndef USERSWAP_PAGER_RELIEF_H
#define USERSWAP_PAGER_RELIEF_H

#include <stdbool.h>
#include <stdint.h>

/* Counts the mappings if they may be too many, and opens or evicts pages until they are not. The
 * caller holds no claim, here and below. */
void relief_check(void);

/* The kernel has refused to open a page, with ENOMEM. Returns whether to try again. `refusals`
 * starts at 0 for each page. */
bool relief_after_refusal(uint32_t *refusals);

#endif
