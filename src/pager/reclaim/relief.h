/* Getting back within the budget of mappings. */
#ifndef USERSWAP_PAGER_RECLAIM_RELIEF_H
#define USERSWAP_PAGER_RECLAIM_RELIEF_H

#include <stdbool.h>

/* Counts the mappings if they may be too many, or if `now` is set, and evicts until they are not.
 * Where only hidden pages cost mappings, it opens those instead. The caller holds no claim. */
void relief_check(bool now);

#endif
