/* Getting back within the budget of mappings. */
#ifndef USERSWAP_PAGER_RELIEF_H
#define USERSWAP_PAGER_RELIEF_H

#include <stdbool.h>
#include <stdint.h>

/* Counts the mappings if they may be too many, and opens or evicts pages until they are not. The
 * caller holds no claim, here or below. */
void relief_check(void);

/* Starts as zeros for each page. */
struct refusals {
    uint32_t count;
    uint32_t doubts; /* reserve_wait's */
};

/* The kernel has refused to open a page, with ENOMEM. Returns whether to try again. */
bool relief_after_refusal(struct refusals *refusals);

#endif
