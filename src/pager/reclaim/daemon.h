/* The pageout daemon's life in a program: its runs on a period, and the account of all its runs.
 * The scans themselves belong to the policy. */
#ifndef USERSWAP_PAGER_RECLAIM_DAEMON_H
#define USERSWAP_PAGER_RECLAIM_DAEMON_H

#include "policy/policy.h"

/* Starts the helper thread if the policy or the working set has periodic work. Never waits. */
void daemon_start_if_needed(void);
void daemon_policy_changed(const struct policy_class *class);

/* The policy's `report`. Under room.lock, so the line for the log waits for daemon_log_runs. */
void daemon_report(void *context, const struct policy_run *run);
void daemon_log_runs(void);

/* Brings the statistics' queue lengths up to date. Under room.lock. */
void daemon_publish_queues(void);

void daemon_after_fork(void);

#endif
