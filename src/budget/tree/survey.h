/* What one member makes of the others that share its LORM.
 *
 * Members that would all thrash on equal shares take turns. The one whose turn it is counts as
 * poorer than it is, but only to others that thrash, so it can run at full speed and finish. */
#ifndef USERSWAP_BUDGET_TREE_SURVEY_H
#define USERSWAP_BUDGET_TREE_SURVEY_H

#include "budget/tree/ledger.h"

struct survey {
    uint64_t stakes;
    uint64_t poorest_hungry; /* as in struct share_view */
    uint64_t resident;       /* these two include the member itself */
    uint64_t shared;         /* at most this much of it is shared since a fork, and counted twice */
    bool may_take_turn;
};

/* It also keeps the ledger's peak of resident memory. */
struct survey survey_take(struct ledger_page *page, const struct seat *own, uint64_t now_ns);

#endif
