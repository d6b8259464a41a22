/* The barrier that keeps fork out of the pager. Any number of threads are inside at once, with
 * signals blocked; fork and pager_check shut the others out. Entries nest. */
#ifndef USERSWAP_PAGER_PAGE_BARRIER_H
#define USERSWAP_PAGER_PAGE_BARRIER_H

#include <stdbool.h>

void barrier_enter(void);
void barrier_leave(void);

/* The same, for a caller whose signals are blocked already. */
void barrier_enter_blocked(void);
void barrier_leave_blocked(void);

/* For a thread that has entered once and holds no lock: waits until it is the only one inside. */
void barrier_shut(void);
void barrier_open(bool in_child);

/* From this call on, a child that did not come through barrier_open dies when it enters. */
int barrier_watch_for_strays(void);
bool barrier_in_stray_child(void);

#endif
