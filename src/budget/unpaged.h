/* Memory that a process takes before it has a pager, and that is never paged. Under an automatic
 * LORM the members of a tree share a sixteenth of it for that. Async-signal-safe; errno is left
 * alone. */
#ifndef USERSWAP_BUDGET_UNPAGED_H
#define USERSWAP_BUDGET_UNPAGED_H

#include <stdbool.h>
#include <stdint.h>

/* Less than waking would cost, so any process may have it without asking. */
#define UNPAGED_FREE_BYTES (UINT64_C(256) << 10)

struct unpaged_grant {
    uint64_t bytes; /* that this process may hold in all; 0 is a refusal */
    uint64_t quota; /* that the tree may */
    uint64_t share; /* that it may hold in a form which its forked children cannot page either. The
                       quota leaves room in the sixteenth for their copies */
    uint64_t shell_share; /* the same for a process that has few children at a time */
};

/* For `needed` in all, and more if there is plenty. The caller has signals blocked. */
struct unpaged_grant unpaged_stake(uint64_t needed);

/* Cheap. Publishes what the process holds, and returns false if the LORM has since been fixed or
 * the pager has started. */
bool unpaged_note(uint64_t held);

/* One member at a time may hold a forked copy that the quota has no room for. Call the first after
 * a refusal, and both with signals blocked. */
bool unpaged_begin_trial(void);
void unpaged_end_trial(void);

/* The process will take no more, and gives up the rest of its grant. */
void unpaged_settle(uint64_t held);

#endif
