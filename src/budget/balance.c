/* Applies the rules of share.h to what the ledger, the memory limit and the clock say. */
#include "budget/account.h"
#include "budget/slack.h"
#include "budget/tree/survey.h"
#include "os/os.h"

#define BRISK_NS (10 * NS_PER_MS)    /* between looks while memory is short */
#define LEISURE_NS (500 * NS_PER_MS) /* between looks while it is not */

enum {
    FILL_BYTES_PER_NS = 2, /* how fast a neighbour is taken to be able to grow */
};

static struct survey survey_members(uint64_t now_ns)
{
    return survey_take(account.ledger.page, account.member.seat, now_ns);
}

static struct slack slack;    /* the account's lock */
static uint64_t most_reserve; /* likewise: newcomers are surges too, and are expected as much */

static uint64_t automatic_lorm(const struct memory_limit *limit, uint64_t resident, uint64_t shared)
{
    uint64_t margin = limit_margin(limit->bytes), cache = 0;
    if (resident != 0) { /* so the account is open, and the caller has its lock */
        slack_follow(&slack, limit, os_now_ns(), resident, stats->faults, stats->pages_loaded);
        margin = MIN(margin, slack.margin);
        cache = slack.cache;
    }
    most_reserve = 2 * (margin - MIN(margin, slack_least_margin(limit->bytes)));
    const int64_t spare =
        limit->spare_bytes + (int64_t)(limit_margin(limit->bytes) - margin) - (int64_t)cache;
    /* A shared page is charged once, but a write makes it two without the pager's knowing. */
    const int64_t free_for_us = spare + (int64_t)(resident - shared);
    const int64_t at_most = (int64_t)limit->bytes - (int64_t)margin;
    return (uint64_t)MAX(MIN(free_for_us, at_most), (int64_t)SHARE_FLOOR_BYTES);
}

static uint64_t whole_pages(uint64_t bytes)
{
    const uint64_t beyond_any_memory = UINT64_C(1) << 62;
    return align_up(MAX(MIN(bytes, beyond_any_memory), 1), PAGE_BYTES);
}

uint64_t balance_lorm(const struct lorm_source *source, uint64_t resident, uint64_t shared)
{
    struct memory_limit limit;
    const uint64_t last = account.lorm;
    if (source->kind == LORM_BYTES)
        return whole_pages(source->setting);
    if (!source->limits || !limit_read(source->limits, resident, &limit))
        return last != 0 ? last : DEFAULT_LORM_BYTES;
    account.limit = limit.bytes;
    if (source->kind == LORM_PERCENT)
        return whole_pages((uint64_t)((unsigned __int128)limit.bytes * source->setting / 100));
    return whole_pages(automatic_lorm(&limit, resident, shared));
}

static void take_orders(void)
{
    const ledger_order for_all = account.ledger.page->order;
    const ledger_order for_us = account.member.seat->order;
    const ledger_order latest = MAX(for_all, for_us);
    if (latest <= account.taken)
        return;
    account.taken = latest;
    account.source.kind = LORM_BYTES;
    account.source.setting = order_bytes(latest);
}

/* While the pager is short of room the helper thread reads the limit briskly, so faults need not.
 */
static bool helper_follows_limit(uint64_t now_ns)
{
    static uint64_t helper_read_ns;
    if (service_is_caller())
        helper_read_ns = now_ns;
    return !service_is_caller() && account.source.kind == LORM_AUTO &&
           within(HUNGER_NS, now_ns, account.refused_ns) &&
           within(2 * BRISK_NS, now_ns, helper_read_ns);
}

struct share_view balance_look(uint64_t now_ns)
{
    struct seat *const seat = account.member.seat;
    take_orders();
    if (!within(BRISK_NS, now_ns, account.reaped_ns)) {
        account.reaped_ns = now_ns;
        seat_reap(&account.ledger);
    }
    const struct survey survey = survey_members(now_ns);
    if (survey.may_take_turn && demand_is_thrashing(&account.demand))
        seat->turn_ns = now_ns;
    const bool reads = !helper_follows_limit(now_ns);
    uint64_t total =
        reads ? balance_lorm(&account.source, survey.resident, survey.shared) : account.lorm;
    if (reads && account.source.kind == LORM_AUTO) {
        /* What was freed while the limit was being read must not be counted as both. */
        const uint64_t after = survey_members(now_ns).resident;
        if (after < survey.resident)
            total -= MIN(survey.resident - after, total - MIN(total, SHARE_FLOOR_BYTES));
    }
    seat->lorm_bytes = account.lorm = total;
    return (struct share_view){
        .total = total,
        .floor = account.source.kind == LORM_AUTO ? SHARE_FLOOR_BYTES : share_floor(total),
        .reserve = seat->circle == NO_CIRCLE
                       ? 0
                       : MIN(share_reserve(total),
                             account.source.kind == LORM_AUTO ? most_reserve : total),
        .others = survey.stakes,
        .poorest_hungry = survey.poorest_hungry,
        .held = account.allowance,
        .resident = stats->resident_bytes,
    };
}

void balance_hold(uint64_t bytes)
{
    const uint64_t resident = stats->resident_bytes;
    seat_set_stake(&account.member, MAX(bytes, resident));
    account.allowance = bytes;
}

static void measure_demand(uint64_t now_ns)
{
    demand_measure(&account.demand, stats, within(HUNGER_NS, now_ns, account.refused_ns), now_ns);
    if (demand_is_thrashing(&account.demand))
        account.member.seat->thrashing_ns = now_ns;
}

static void ring_others(uint64_t now_ns)
{
    struct ledger_page *const page = account.ledger.page;
    if (account.member.seat->circle == NO_CIRCLE || within(BRISK_NS, now_ns, page->rung_ns))
        return;
    page->rung_ns = now_ns;
    service_ring(&page->bell);
}

/* Of two members that reach for the same room, at least one sees the other's stake and yields. */
static void grow(struct share_view *view, uint64_t now_ns, uint64_t wanted)
{
    const uint64_t hoped = share_grow(view, wanted);
    if (hoped == view->held)
        return;
    seat_set_stake(&account.member, MAX(hoped, view->resident));
    view->others = survey_members(now_ns).stakes;
    balance_hold(MIN(hoped, share_grow(view, wanted)));
}

/* Takes the least of what the rules say, at a pace that lets the others react in between. */
static void shed(struct share_view *view, uint64_t now_ns)
{
    struct demand *const demand = &account.demand;
    uint64_t bytes = share_fit(view);
    if (!within(BRISK_NS, now_ns, account.shed_ns)) {
        bytes = MIN(bytes, share_level(view));
        if (!within(HUNGER_NS, now_ns, account.pressed_ns))
            bytes = MIN(bytes, share_trim(view));
        if (bytes == view->held && demand_allows_probe(demand, now_ns)) {
            bytes = share_probe(view);
            demand->probed_ns = bytes < view->held ? now_ns : demand->probed_ns;
        }
    }
    if (bytes < view->held)
        account.shed_ns = now_ns;
    account.must_evict = bytes < view->resident;
    balance_hold(bytes);
}

void balance_on_pressure(uint64_t now_ns, uint64_t wanted)
{
    struct share_view view = balance_look(now_ns);
    account.pressed_ns = now_ns;
    measure_demand(now_ns);
    if (account_is_stepped()) {
        shed(&view, now_ns);
        if (account.allowance == view.held)
            grow(&view, now_ns, wanted);
    } else {
        balance_hold(view.total);
    }
    if (account.allowance > view.held)
        return;
    account.refused_ns = now_ns;
    if (demand_is_busy(&account.demand, now_ns)) {
        account.member.seat->hungry_ns = now_ns;
        ring_others(now_ns);
    }
}

uint64_t balance_on_tick(uint64_t now_ns)
{
    struct share_view view = balance_look(now_ns);
    if (!account_is_stepped()) {
        balance_hold(view.total);
        return LEISURE_NS;
    }
    measure_demand(now_ns);
    shed(&view, now_ns);
    if (account.allowance < view.held)
        return BRISK_NS;
    if (account.source.kind != LORM_AUTO || view.held <= view.floor)
        return LEISURE_NS;
    const uint64_t unheld = view.total - MIN(view.total, view.others + view.held);
    return MIN(MAX(unheld / FILL_BYTES_PER_NS, BRISK_NS), LEISURE_NS);
}
