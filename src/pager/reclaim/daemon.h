/* The pager's work on the helper thread: the policy's periodic runs, and the working set. */
#ifndef USERSWAP_PAGER_RECLAIM_DAEMON_H
#define USERSWAP_PAGER_RECLAIM_DAEMON_H

/* Starts the helper thread, which may then evict. Never waits for it. */
void daemon_start_helper(void);

/* Does so if the policy or the working set has periodic work. */
void daemon_start_if_needed(void);

void daemon_after_fork(void);

#endif
