#include "budget/unpaged.h"

#include "budget/account.h"
#include "os/os.h"

#define READING_NS (1000 * NS_PER_MS)
#define READING_UNIT (UINT64_C(1) << 20)
#define LARGEST_SHARE (UINT64_C(8) << 20)

enum {
    PORTIONS_IN_LORM = 16,
    SHARES_IN_PORTION = 512,
    SHELL_SHARES_IN_PORTION = 32,
    HEIRS_PROVIDED_FOR = 128,
    LEAST_STEPS_IN_QUOTA = 256, /* the first grant is enough for most short processes */
};

/* Equal for processes of one cgroup, for a while. */
static uint32_t reading_key(void)
{
    char groups[1024];
    const long size = os_read_file("/proc/self/cgroup", groups, sizeof groups);
    uint64_t hash = os_now_ns() / READING_NS;
    for (long i = 0; i < size; i++)
        hash = (hash ^ (uint8_t)groups[i]) * UINT64_C(0x100000001b3);
    return (uint32_t)(hash ^ hash >> 32) | 1;
}

/* Finding and reading the limit takes longer than all the rest of a short process's start, so the
 * members share a reading. A process that can no longer read it goes by its last. */
static uint64_t read_lorm(struct ledger_page *page)
{
    const uint64_t key = reading_key(), shared = page->reading;
    if (shared >> 32 == key)
        return (uint32_t)shared * READING_UNIT;
    const struct lorm_source source = {LORM_AUTO, 0, limit_open("")};
    if (!source.limits)
        return account.lorm;
    uint64_t resident = 0, stake = 0;
    for (size_t i = 0; i < seat_count(page); i++)
        resident += seat_stake(page, i, &stake) ? page->seats[i].stats.resident_bytes : 0;
    const uint64_t lorm = balance_lorm(&source, resident, 0);
    limit_close(source.limits);
    page->reading = key << 32 | MIN(lorm / READING_UNIT, UINT32_MAX);
    return lorm;
}

static uint64_t room_in_quota(uint64_t quota)
{
    const struct ledger_page *const page = account.ledger.page;
    uint64_t stake = 0;
    for (size_t i = 0; i < seat_count(page); i++) {
        const uint64_t part = seat_stake(page, i, &stake) ? page->seats[i].unpaged_stake : 0;
        quota -= &page->seats[i] == account.member.seat ? 0 : MIN(quota, part);
    }
    return quota;
}

/* Of two members that reach for the same room, at least one sees the other's part. */
static uint64_t take_part(struct seat *seat, uint64_t needed, uint64_t quota)
{
    const uint64_t before = seat->unpaged_stake;
    if (needed <= before) /* another thread has been here */
        return before;
    if (room_in_quota(quota) < needed)
        seat_reap(&account.ledger);
    const uint64_t room = room_in_quota(quota);
    if (room < needed)
        return 0;
    const uint64_t extra = MIN(MAX(needed / 4, quota / LEAST_STEPS_IN_QUOTA), (room - needed) / 4);
    seat->unpaged_stake = needed + extra;
    const uint64_t bytes = MIN(needed + extra, room_in_quota(quota));
    seat->unpaged_stake = bytes < needed ? before : bytes;
    return bytes < needed ? 0 : bytes;
}

/* Whoever finds a seat here finds its ledger too. */
static struct seat *seat_without_lock(void)
{
    return __atomic_load_n(&account.member.seat, __ATOMIC_ACQUIRE);
}

static bool is_automatic(void)
{
    const struct seat *const seat = seat_without_lock();
    return !account.pager && !account.chosen_by_program &&
           !(seat && (seat->order || account.ledger.page->order));
}

static uint64_t bound_share(uint64_t bytes)
{
    return MAX(MIN(bytes, LARGEST_SHARE), UNPAGED_FREE_BYTES);
}

struct unpaged_grant unpaged_stake(uint64_t needed)
{
    struct unpaged_grant grant = {0};
    lock_acquire(&account.fork_lock);
    lock_acquire(&account.lock);
    if (is_automatic() && account_seat_sleeper()) {
        struct seat *const seat = account.member.seat;
        seat->lorm_bytes = account.lorm = read_lorm(account.ledger.page);
        const uint64_t portion = account.lorm / PORTIONS_IN_LORM;
        grant.share = bound_share(portion / SHARES_IN_PORTION);
        grant.shell_share = bound_share(portion / SHELL_SHARES_IN_PORTION);
        grant.quota = portion - HEIRS_PROVIDED_FOR * (grant.share - UNPAGED_FREE_BYTES);
        grant.bytes = take_part(seat, needed, grant.quota);
    }
    lock_release(&account.lock);
    lock_release(&account.fork_lock);
    return grant;
}

static bool another_is_on_trial(void)
{
    const struct ledger_page *const page = account.ledger.page;
    uint64_t stake = 0;
    for (size_t i = 0; i < seat_count(page); i++) {
        if (&page->seats[i] != account.member.seat && seat_stake(page, i, &stake) &&
            page->seats[i].on_trial)
            return true;
    }
    return false;
}

/* The refusal has ended the seats of members that are gone. Of two that try at once, at least one
 * sees the other. */
bool unpaged_begin_trial(void)
{
    struct seat *const seat = account.member.seat;
    if (!seat || !is_automatic())
        return false;
    seat->on_trial = true;
    if (another_is_on_trial())
        seat->on_trial = false;
    return seat->on_trial;
}

void unpaged_end_trial(void)
{
    account.member.seat->on_trial = false;
}

static void publish(struct stats *counts, uint64_t held)
{
    counts->unpaged_bytes = held;
    stats_raise(&counts->peak_unpaged_bytes, held);
}

/* A sleeper's counters stay out of its seat, so that its children need not move theirs. Its seat is
 * not kept once it ends, so the tree's peak is raised at once. */
static void publish_everywhere(uint64_t held)
{
    struct seat *const seat = seat_without_lock();
    publish(stats, held);
    if (!seat)
        return;
    publish(&seat->stats, held);
    stats_raise(&account.ledger.page->departed.peak_unpaged_bytes, held);
}

bool unpaged_note(uint64_t held)
{
    if (!is_automatic())
        return false;
    if (held > stats->unpaged_bytes || held < stats->unpaged_bytes / 2)
        publish_everywhere(held);
    return true;
}

void unpaged_settle(uint64_t held)
{
    publish_everywhere(held);
    if (account.member.seat)
        account.member.seat->unpaged_stake = held;
}
