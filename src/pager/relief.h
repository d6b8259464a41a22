/* Getting back within the budget of mappings. */
#ifndef USERSWAP_PAGER_RELIEF_H
#define USERSWAP_PAGER_RELIEF_H

#include <stdbool.h>

/* Counts the mappings if they may be too many, or if `now` is set, and opens or evicts pages until
 * they are not. The caller holds no claim. */
void relief_check(bool now);

#endif
