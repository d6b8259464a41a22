/* The running process that `stat` or `set` is pointed at. */
#ifndef USERSWAP_CLI_COMMON_TARGET_H
#define USERSWAP_CLI_COMMON_TARGET_H

#include "budget/tree/roster.h"

struct target {
    int32_t pid;
    uint64_t start_time; /* tells it from a later process with the same id */
    struct ledger ledger;
    struct roster *roster;
    /* Its own entry if its LORM is its own. NULL if it stands for the whole tree. */
    const struct roster_entry *alone;
};

/* Ends the program with the reason unless the process is the caller's to look at. */
void target_open(struct target *target, const char *pid_text);

/* Reads the roster again. Returns false once the target has ended. */
bool target_refresh(struct target *target);

#endif
