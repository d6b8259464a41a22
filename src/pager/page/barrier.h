/* The way into the pager. Any number of threads are inside at once, with signals blocked; fork and
 * pager_check shut the others out. Entries nest. */
#ifndef USERSWAP_PAGER_PAGE_BARRIER_H
#define USERSWAP_PAGER_PAGE_BARRIER_H

#include <stdbool.h>

void gate_enter(void);
void gate_leave(void);

/* The same, for a caller whose signals are blocked already. */
void gate_enter_blocked(void);
void gate_leave_blocked(void);

/* For a thread that has entered once and holds no lock: waits until it is the only one inside. */
void gate_shut(void);
void gate_open(bool in_child);

/* From this call on, a child that did not come through gate_open dies when it enters. */
int gate_watch_for_strays(void);
bool gate_in_stray_child(void);

#endif
