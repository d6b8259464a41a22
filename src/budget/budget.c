#include "budget/budget.h"

#include <string.h>

#include "base/log.h"
#include "budget/account.h"
#include "os/os.h"
#include "service/service.h"

#define WORTH_MANAGING_BYTES (UINT64_C(2) << 20)
#define SLEEPERS_CIRCLE 2        /* not that of any member with a pager, which is odd */
#define RETRY_NS (4 * NS_PER_MS) /* before a pager that was refused is listened to again */

struct account account = {.fork_lock = {.rank = LOCK_FORK},
                          .lock = {.rank = LOCK_ACCOUNT},
                          .look_lock = {.rank = LOCK_LOOK}};

/* The caller has signals blocked. */
static struct lorm_source open_source(void)
{
    return (struct lorm_source){config.lorm_kind, config.lorm,
                                config.lorm_kind == LORM_BYTES ? NULL : limit_open("")};
}

/* Another library's constructor may start the pager before ours has run. Needs the lock. */
static void choose_tree(void)
{
    if (!ledger_tree_is_named() && config.preloaded && config.scope == SCOPE_TREE)
        ledger_found_tree();
}

void budget_announce(void)
{
    static struct ledger kept;
    const os_sigset mask = os_block_signals();
    lock_acquire(&account.fork_lock);
    lock_acquire(&account.lock);
    choose_tree();
    /* The founder keeps the ledger in being between members, which report any failure. */
    const bool is_founder = ledger_is_founder();
    if (is_founder)
        ledger_open(&kept);
    const int error = is_founder ? ledger_publish_tree() : 0;
    if (error < 0)
        log_warning("child processes will not share the LORM: %s", log_error_text(error));
    lock_release(&account.lock);
    lock_release(&account.fork_lock);
    os_set_signal_mask(mask);
}

uint64_t budget_lorm(void)
{
    if (account.lorm != 0)
        return account.lorm;
    const os_sigset mask = os_block_signals();
    const struct lorm_source source = open_source();
    uint64_t unknown = 0;
    atomic_compare_exchange_strong(&account.lorm, &unknown, balance_lorm(&source, 0, 0));
    limit_close(source.limits);
    os_set_signal_mask(mask);
    return account.lorm;
}

bool budget_is_automatic(void)
{
    return account.source.kind == LORM_AUTO && account.source.limits;
}

uint64_t budget_limit_for(uint64_t allowance)
{
    if (account.source.kind == LORM_BYTES || account.limit == 0)
        return 0;
    if (account.source.kind == LORM_PERCENT)
        return allowance / account.source.setting * 100;
    const uint64_t more = allowance - MIN(allowance, account.allowance);
    return account.limit + more + more / 8; /* the margin and the reserve grow too */
}

/* Members with other settings, or in another cgroup, do not mean the same LORM. */
static uint64_t choose_circle(void)
{
    if (config.scope != SCOPE_TREE || account.chosen_by_program)
        return NO_CIRCLE;
    const uint64_t mixer = 0x9e3779b97f4a7c15;
    const uint64_t group = account.source.limits ? limit_group_id(account.source.limits) : 0;
    return (((account.source.setting + account.source.kind) * mixer + group) * mixer) | 1;
}

static int join(int (*open_ledger)(struct ledger *))
{
    if (account.member.seat)
        return 0;
    if (account.ledger.page) { /* a sleeping parent's */
        if (seat_take(&account.ledger, &account.member) == 0)
            return 0;
        ledger_close(&account.ledger);
    }
    int error = open_ledger(&account.ledger);
    if (error < 0)
        return error;
    error = seat_take(&account.ledger, &account.member);
    if (error < 0)
        ledger_close(&account.ledger);
    return error;
}

static bool take_seat(void)
{
    const int error = join(ledger_open);
    if (error == 0)
        return true;
    if (config.scope == SCOPE_TREE)
        log_warning("no System V shared memory (%s): this process does not share its LORM",
                    log_error_text(error));
    else
        log_info("no System V shared memory (%s): stat and set will not find this process",
                 log_error_text(error));
    return join(ledger_open_private) == 0;
}

static void publish_names(void)
{
    struct seat *const seat = account.member.seat;
    if (strncmp(seat->engine, stats_engine(), sizeof seat->engine) != 0)
        log_format(seat->engine, sizeof seat->engine, "%s", stats_engine());
    if (strncmp(seat->policy, stats_policy(), sizeof seat->policy) != 0)
        log_format(seat->policy, sizeof seat->policy, "%s", stats_policy());
}

/* Faulting threads set the pager's allowance too, perhaps to an allowance that is out of date. */
static void tell_pager(void)
{
    for (int tries = 0; tries < 3 && account.pager->allowance() != account.allowance; tries++)
        account.pager->set_allowance(account.allowance);
}

static bool begin_look(bool patient)
{
    if (patient)
        lock_acquire(&account.look_lock);
    else if (!lock_try(&account.look_lock))
        return false;
    if (lock_try(&account.lock))
        return true;
    lock_release(&account.look_lock);
    return false;
}

static void end_look(void)
{
    lock_release(&account.lock);
    lock_release(&account.look_lock);
}

uint64_t account_tend(uint64_t now_ns)
{
    if (!account.open)
        return UINT64_MAX;
    if (!begin_look(false))
        return RETRY_NS;
    const uint64_t delay_ns = balance_on_tick(now_ns);
    const ledger_order order = account.taken;
    publish_names();
    end_look();
    tell_pager();
    if (!begin_look(false))
        return RETRY_NS;
    balance_hold(account.allowance);
    account.member.seat->obeyed = order;
    end_look();
    return delay_ns;
}

bool account_seat_sleeper(void)
{
    if (account.member.seat)
        return true;
    choose_tree();
    if (join(ledger_open) < 0)
        return false;
    seat_occupy(&account.member);
    account.member.seat->circle = config.scope == SCOPE_TREE ? SLEEPERS_CIRCLE : NO_CIRCLE;
    account.member.seat->asleep = true;
    publish_names();
    return true;
}

static void open_account(void)
{
    struct seat *const seat = account.member.seat;
    seat_occupy(&account.member);
    seat->asleep = false;
    seat->circle = choose_circle();
    memcpy(&seat->stats, stats, sizeof *stats);
    atomic_thread_fence(memory_order_release); /* other threads count without a lock */
    stats = &seat->stats;
    const struct share_view view = balance_look(os_now_ns());
    balance_hold(account_is_stepped() ? view.floor : view.total);
    seat->obeyed = account.taken;
    service_listen(account_tend, &account.ledger.page->bell);
    account.open = true;
}

uint64_t budget_initial(const struct budget_pager *pager)
{
    lock_acquire(&account.lock);
    account.pager = pager;
    choose_tree();
    if (!account.chosen_by_program)
        account.source = open_source();
    if (account.source.kind != LORM_BYTES && !account.source.limits)
        log_warning("cannot find the memory limit without /proc: the LORM is %d bytes",
                    DEFAULT_LORM_BYTES);
    if (take_seat())
        open_account();
    else
        account.allowance = account.lorm = balance_lorm(&account.source, 0, 0);
    lock_release(&account.lock);
    return account.allowance;
}

/* A program that links the library for exact paging under a fixed LORM gets no thread that it did
 * not ask for. A member that others may need pages from gets one early. */
static bool wants_helper(void)
{
    if (account_is_stepped())
        return account.allowance > 2 * SHARE_FLOOR_BYTES;
    if (!config.tuning.has_helper && account.source.kind == LORM_BYTES)
        return false;
    return stats->managed_bytes >= WORTH_MANAGING_BYTES;
}

void budget_start(void)
{
    if (!account.open || service_running())
        return;
    publish_names();
    if (wants_helper()) {
        account.pager->start_helper();
    } else if (account.ledger.page->order > account.member.seat->obeyed ||
               account.member.seat->order > account.member.seat->obeyed) {
        const os_sigset mask = os_block_signals();
        account_tend(os_now_ns());
        os_set_signal_mask(mask);
    }
}

uint64_t budget_on_pressure(uint64_t allowance, uint64_t used, uint64_t wanted)
{
    if (!account.open)
        return allowance;
    if (used + wanted <= account.allowance || (wanted == 0 && account.must_evict))
        return account.allowance;
    /* A pager that was refused lately is evicting anyway, and should not wait to hear it again. */
    const uint64_t since_refusal_ns = os_now_ns() - account.refused_ns;
    if (since_refusal_ns < RETRY_NS || !begin_look(since_refusal_ns >= HUNGER_NS))
        return account.allowance;
    if (used + wanted > account.allowance)
        balance_on_pressure(os_now_ns(), wanted);
    end_look();
    if (!service_running() && wants_helper())
        account.pager->start_helper();
    return account.allowance;
}

void budget_fix(uint64_t bytes)
{
    const os_sigset mask = os_block_signals();
    lock_acquire(&account.fork_lock);
    lock_acquire(&account.lock);
    if (account.open)
        balance_look(os_now_ns()); /* so that no earlier order outlives this one */
    account.chosen_by_program = true;
    account.source.kind = LORM_BYTES;
    account.source.setting = bytes;
    account.lorm = balance_lorm(&account.source, 0, 0);
    if (account.open) {
        account.member.seat->circle = NO_CIRCLE;
        account.member.seat->lorm_bytes = account.lorm;
        balance_hold(account.lorm);
    }
    lock_release(&account.lock);
    lock_release(&account.fork_lock);
    os_set_signal_mask(mask);
}
