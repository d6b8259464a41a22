/* A child starts with all that its parent has resident, and either may turn a shared page into two
 * at the speed of a write, unseen by the pager. So the parent finds room for both beforehand, and
 * books the child's seat. */
#include <string.h>

#include "base/log.h"
#include "budget/account.h"
#include "budget/budget.h"
#include "os/os.h"
#include "service/service.h"

/* Guarded by the account's fork_lock. */
static os_sigset outer_mask;
static bool prepared; /* and the account's lock is held */
static struct membership child;
static struct ledger spare; /* the child's, if the tree's has no seat for it */

static void split_share(void)
{
    account.reaped_ns = 0; /* the last child has most likely gone */
    struct share_view view = balance_look(os_now_ns());
    view.held = share_trim(&view);
    balance_hold(share_split(&view));
    account.pager->set_allowance(account.allowance);
    balance_hold(account.allowance);
}

static void book_seat(void)
{
    const int error = seat_take(&account.ledger, &child);
    if (error == 0)
        return;
    if (account.member.seat->circle != NO_CIRCLE)
        log_warning("a child process cannot share the LORM: %s", log_error_text(error));
    if (ledger_open_private(&spare) == 0)
        seat_take(&spare, &child); /* which cannot fail in an empty, private ledger */
}

/* In a private ledger the child simply inherits a copy of its parent's seat. */
static bool ledger_is_shared(void)
{
    return account.open && account.ledger.segment.address;
}

/* Takes over the account's lock. */
static void prepare(bool may_evict)
{
    prepared = true;
    if (may_evict && account_is_stepped())
        split_share();
    if (ledger_is_shared())
        book_seat();
    if (!child.seat)
        return;
    child.seat->circle = account.member.seat->circle;
    child.seat->unpaged_stake = account.member.seat->unpaged_stake;
    child.seat->lorm_bytes = account.lorm;
    child.seat->obeyed = account.taken;
    seat_set_stake(&child, account.allowance);
}

void budget_before_fork(void)
{
    const os_sigset mask = os_block_signals();
    lock_acquire(&account.fork_lock);
    outer_mask = mask;
    if (!account.open)
        return;
    lock_acquire(&account.lock);
    prepare(true);
}

void budget_at_fork(void)
{
    if (account.open && !prepared) {     /* another thread has just started the pager */
        while (!lock_try(&account.lock)) /* only the helper can have it, and waits for nothing */
            os_call(SYS_sched_yield);
        prepare(false);
    }
    if (!child.seat)
        return;
#define COPY(name) child.seat->stats.name = stats->name;
#define LEAVE(name)
    STATS_TABLE(COPY, LEAVE)
#undef LEAVE
#undef COPY
    const uint64_t resident = stats->resident_bytes;
    child.seat->inherited_bytes = MAX(resident, 1);
}

/* Without memory even for a private ledger, it must at least keep out of its parent's seat. */
static void close_account(void)
{
    static struct stats own_stats;
    memcpy(&own_stats, stats, sizeof *stats);
    stats = &own_stats;
    account.open = false;
}

uint64_t budget_after_fork(uint64_t allowance)
{
    service_after_fork();
    lock_reset(&account.look_lock);
    if (!ledger_is_shared())
        return allowance;
    if (!child.seat) {
        close_account();
        return allowance;
    }
    if (spare.page) {
        ledger_close(&account.ledger);
        account.ledger = spare;
        spare = (struct ledger){0};
        service_listen(account_tend, &account.ledger.page->bell);
    }
    account.member = child;
    account.demand = (struct demand){0};
    seat_occupy(&account.member);
    stats = &child.seat->stats;
    return account.allowance;
}

void budget_fork_done(bool in_child)
{
    if (!in_child) {
        segment_detach(&child.pulse);
        if (spare.page)
            ledger_close(&spare);
    }
    if (prepared)
        lock_release(&account.lock);
    if (in_child && !account.pager) {
        service_after_fork();
        account.member = (struct membership){0};
    }
    const os_sigset mask = outer_mask;
    child = (struct membership){0};
    prepared = false;
    lock_release(&account.fork_lock);
    if (in_child)
        budget_start();
    os_set_signal_mask(mask);
}

void budget_inherit(uint64_t bytes)
{
    if (account.open)
        account.member.seat->inherited_bytes += bytes;
}
