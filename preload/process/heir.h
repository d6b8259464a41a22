/* A forked child's copy of what its parent had asleep. A write makes a page the child's own,
 * unseen, so the child either claims the copy from the quota or pages it. In between lies a trial,
 * for the child that may be about to exec: see shim/sleep.h. */
#ifndef USERSWAP_PRELOAD_PROCESS_HEIR_H
#define USERSWAP_PRELOAD_PROCESS_HEIR_H

/* In the child of a plain fork, with signals blocked, before the program goes on. */
void heir_begin(void);

#endif
