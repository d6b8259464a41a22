#include "budget/tree/survey.h"

#include "budget/tree/demand.h"
#include "budget/tree/share.h"
#include "os/os.h"

#define TURN_NS (8000 * NS_PER_MS) /* long against the time that a working set takes to load */
#define THRASHER_NS (2000 * NS_PER_MS)

enum {
    TURN_WEIGHT = 8,
};

/* An upper bound, if the oldest pages go first, on what a child still shares with its parent. */
static uint64_t still_shared(const struct seat *seat, uint64_t resident)
{
    const uint64_t inherited = seat->inherited_bytes;
    const uint64_t evicted = seat->stats.evictions << PAGE_BITS;
    return inherited > evicted ? MIN(inherited - evicted, resident) : 0;
}

static bool has_turn(const struct seat *seat, uint64_t now_ns)
{
    return within(TURN_NS, now_ns, seat->turn_ns);
}

static bool thrashes(const struct seat *seat, uint64_t now_ns)
{
    return within(THRASHER_NS, now_ns, seat->thrashing_ns);
}

static bool yields_to(const struct seat *seat, const struct seat *favoured, uint64_t now_ns)
{
    return thrashes(seat, now_ns) && !has_turn(seat, now_ns) && has_turn(favoured, now_ns);
}

static uint64_t weigh(uint64_t stake, const struct seat *other, const struct seat *own,
                      uint64_t now_ns)
{
    if (yields_to(other, own, now_ns))
        return stake * TURN_WEIGHT;
    return yields_to(own, other, now_ns) ? stake / TURN_WEIGHT : stake;
}

/* Two that find the turn free at once both get one, which does no harm. */
static bool is_ahead_in_line(const struct seat *other, const struct seat *own, uint64_t now_ns)
{
    return has_turn(other, now_ns) || (thrashes(other, now_ns) && other->turn_ns < own->turn_ns);
}

struct survey survey_take(struct ledger_page *page, const struct seat *own, uint64_t now_ns)
{
    struct survey survey = {.poorest_hungry = NOBODY_HUNGRY};
    uint64_t tree_resident = 0;
    bool has_rival = false;
    bool must_wait = has_turn(own, now_ns);
    for (size_t i = 0; i < seat_count(page); i++) {
        const struct seat *const seat = &page->seats[i];
        uint64_t stake;
        if (!seat_stake(page, i, &stake))
            continue;
        const uint64_t resident = seat->stats.resident_bytes;
        tree_resident += resident;
        if (seat != own && (own->circle == NO_CIRCLE || seat->circle != own->circle))
            continue;
        survey.resident += resident;
        survey.shared += own->circle == NO_CIRCLE ? 0 : still_shared(seat, resident);
        if (seat == own)
            continue;
        survey.stakes += MAX(stake, resident);
        const uint64_t weighed = weigh(stake, seat, own, now_ns);
        if (within(HUNGER_NS, now_ns, seat->hungry_ns))
            survey.poorest_hungry = MIN(survey.poorest_hungry, weighed);
        has_rival |= thrashes(seat, now_ns);
        must_wait |= is_ahead_in_line(seat, own, now_ns);
    }
    survey.may_take_turn = has_rival && !must_wait;
    stats_raise(&page->peak_resident_bytes, tree_resident);
    return survey;
}
