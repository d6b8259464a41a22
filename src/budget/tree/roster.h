/* A ledger as its readers see it: a copy, with totals, that is safe to print. */
#ifndef USERSWAP_BUDGET_TREE_ROSTER_H
#define USERSWAP_BUDGET_TREE_ROSTER_H

#include "budget/tree/ledger.h"
#include "stats/report.h"

struct roster_entry {
    struct stats_record record; /* lorm_bytes is the whole LORM; the peak RSS is not known */
    uint64_t share_bytes;       /* what it holds of that */
    struct seat *seat;
    bool running;
    bool asleep;
    bool shares;   /* its LORM is the tree's */
    bool pid_here; /* its process id is one of the reader's namespace */
};

/* Too large for a stack. */
struct roster {
    /* Counters are summed over all who were ever members, and gauges over those running. Peak
     * resident is that of the sum, sampled whenever a share changes. The LORM is the largest. */
    struct stats_record total;
    size_t unlisted; /* ended members that only the total remembers */
    size_t running;
    size_t count;
    struct roster_entry entries[LEDGER_SEATS];
};

void roster_read(struct ledger *ledger, struct roster *roster);

#endif
