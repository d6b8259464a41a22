/* This process's account of its LORM, which the files of this folder keep between them.
 *
 * The pager may fill `allowance`. The stake in the ledger is what the others leave alone, and is
 * never less than the allowance or than what is resident: it rises before the allowance does, and
 * falls only after the pages have gone. */
#ifndef USERSWAP_BUDGET_ACCOUNT_H
#define USERSWAP_BUDGET_ACCOUNT_H

#include "base/config.h"
#include "budget/limit.h"
#include "budget/tree/demand.h"
#include "budget/tree/ledger.h"
#include "budget/tree/share.h"
#include "os/lock.h"

struct lorm_source {
    enum lorm_kind kind;
    uint64_t setting; /* bytes or percent */
    struct limit_reader *limits;
};

struct account {
    /* Held across a fork, and by whoever waits for `lock` outside the pager, so that no child
     * finds that taken. It comes first, and is never waited for inside the pager. */
    struct lock fork_lock;
    /* The fault handler and the helper thread only ever try it, so its holder may call the pager.
     * It guards all that is not atomic. */
    struct lock lock;
    /* Held around `lock` by those two, who call nothing of the pager meanwhile. So a fault can wait
     * for another thread's look to end, rather than take it for a refusal. */
    struct lock look_lock;
    _Atomic bool open; /* a process that has no pager yet may have a seat all the same */
    _Atomic bool chosen_by_program;
    const struct budget_pager *pager; /* NULL until that starts */
    struct lorm_source source;
    struct ledger ledger;
    struct membership member;
    ledger_order taken; /* the last order read */
    struct demand demand;
    uint64_t reaped_ns;     /* when it last looked for dead members */
    uint64_t shed_ns;       /* when it last gave up memory */
    uint64_t pressed_ns;    /* when the pager last ran out of room */
    _Atomic uint64_t limit; /* on memory, as last read */
    _Atomic uint64_t lorm;
    _Atomic uint64_t allowance;
    _Atomic uint64_t refused_ns; /* when the pager was last given nothing */
    _Atomic bool must_evict;     /* the last look left less than was resident */
};

extern struct account account;

/* Whether the allowance is a part of the LORM, granted on demand, rather than all of it. */
static inline bool account_is_stepped(void)
{
    return account.source.kind == LORM_AUTO || account.member.seat->circle != NO_CIRCLE;
}

/* The helper thread's task: looks, and has the pager evict if need be. */
uint64_t account_tend(uint64_t now_ns);

/* The LORM that a source gives to processes that hold `resident` between them, `shared` of it
 * perhaps counted twice. */
uint64_t balance_lorm(const struct lorm_source *source, uint64_t resident, uint64_t shared);

/* The rest need the lock. */

/* Takes a seat in the tree's ledger for a process that has no pager, unless it has one. */
bool account_seat_sleeper(void);

/* Takes in orders, the memory limit and the other members' stakes. */
struct share_view balance_look(uint64_t now_ns);

/* Sets the allowance and brings the stake into line. */
void balance_hold(uint64_t bytes);

/* For the pager, which is out of room. */
void balance_on_pressure(uint64_t now_ns, uint64_t wanted);

/* For the helper thread. Returns the time until it should look again. */
uint64_t balance_on_tick(uint64_t now_ns);

#endif
