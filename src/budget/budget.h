/* Where the LORM comes from: a fixed size, the memory limit, or a share of a process tree's.
 * docs/internals/budget.md has the rules. The pager's allowance is this process's part of the
 * LORM, which is granted in steps unless the LORM is fixed and the process's own. */
#ifndef USERSWAP_BUDGET_BUDGET_H
#define USERSWAP_BUDGET_BUDGET_H

#include <stdbool.h>
#include <stdint.h>

/* Before main, once the settings are loaded: lets descendants find this process's tree through
 * the environment. It may call malloc. */
void budget_announce(void);

/* What the budget needs of the pager. It calls these outside the pager's locks, but for the last.
 */
struct budget_pager {
    uint64_t (*allowance)(void);
    void (*set_allowance)(uint64_t bytes); /* evicts before it returns */
    void (*start_helper)(void);            /* service_start, once the pager is ready for it */
};

/* The allowance in bytes that the pager begins with. It asks once, with signals blocked and before
 * it updates `stats`, which may move. */
uint64_t budget_initial(const struct budget_pager *pager);

/* The whole LORM, of which the pager's allowance may be a part: the figure to report. It works
 * before budget_initial too. */
uint64_t budget_lorm(void);

/* Whether the LORM follows the memory limit, which then binds the page cache too. */
bool budget_is_automatic(void);

/* The memory limit under which this process would get that allowance; 0 for a fixed LORM. */
uint64_t budget_limit_for(uint64_t allowance);

/* After the pager has started and whenever managed memory has grown, outside the pager's locks.
 * Starts the helper thread once there is memory worth managing. Cheap. */
void budget_start(void);

/* The pager has `used` bytes resident and is about to evict, or to exceed `allowance`, to make room
 * for `wanted` more, or for none if it has just been given less than it holds. Returns the
 * allowance to go on with, higher or lower. It runs inside the fault handler, on several threads at
 * once, and does not call the pager. */
uint64_t budget_on_pressure(uint64_t allowance, uint64_t used, uint64_t wanted);

/* The program chose a LORM, which from now on is fixed and its own. Tell the pager next. */
void budget_fix(uint64_t bytes);

/* A fork, in order. The first blocks signals until the last, and those two are called outside the
 * pager, started or not: a second forking thread waits in the first.
 *   budget_before_fork    finds room for the child's copy, and may evict
 *   budget_at_fork        the pager is at rest: notes the gauges that the child starts from
 *   budget_after_fork     child only, before anything writes to `stats`; returns its allowance
 *   budget_fork_done      both sides */
void budget_before_fork(void);
void budget_at_fork(void);
uint64_t budget_after_fork(uint64_t allowance);
void budget_fork_done(bool in_child);

/* The child is about to count that much more as resident, which it shares with its parent. */
void budget_inherit(uint64_t bytes);

#endif
