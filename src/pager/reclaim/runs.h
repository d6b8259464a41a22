/* The account of the policy's work, in the statistics and the log. */
#ifndef USERSWAP_PAGER_RECLAIM_RUNS_H
#define USERSWAP_PAGER_RECLAIM_RUNS_H

#include "policy/policy.h"

/* The policy's `report`, with the policy as context. Under room.lock, so the line for the log waits
 * for runs_log. */
void runs_report(void *context, const struct policy_run *run);
void runs_log(void);

/* Brings the statistics' queue lengths up to date. Under room.lock. */
void runs_publish_queues(const struct policy *policy);

#endif
