/* The rules for dividing a LORM, applied in turn by a few imaginary members. */
#include "budget/tree/share.h"
#include "support/support.h"

#define TOTAL (96 * MIB)
#define ENDLESS (1024 * GIB)

enum {
    MEMBERS = 4,
    ROUNDS = 200,
};

struct member {
    uint64_t needs;
    uint64_t held; /* 0 if absent */
    bool stopped;
    bool idle;
};

static struct member members[MEMBERS];

static struct share_view view_of(const struct member *self, uint64_t total)
{
    struct share_view view = {.total = total,
                              .floor = share_floor(total),
                              .reserve = share_reserve(total),
                              .poorest_hungry = NOBODY_HUNGRY,
                              .held = self->held,
                              .resident = self->held < self->needs ? self->held : self->needs};
    for (const struct member *other = members; other < members + MEMBERS; other++) {
        if (other == self || other->held == 0)
            continue;
        view.others += other->held;
        if (other->held < other->needs && !other->stopped && !other->idle &&
            other->held < view.poorest_hungry)
            view.poorest_hungry = other->held;
    }
    return view;
}

static uint64_t sum_held(void)
{
    return view_of(&members[0], TOTAL).others + members[0].held;
}

static void take_turn(struct member *self, uint64_t total)
{
    struct share_view view = view_of(self, total);
    view.held = share_fit(&view);
    view.held = share_level(&view);
    if (self->idle)
        view.held = share_probe(&view);
    else if (self->held >= self->needs)
        view.held = share_trim(&view);
    else if (view.held == self->held)
        view.held = share_grow(&view, PAGE);
    CHECK_GE(view.held, view.floor);
    CHECK_EQ(view.held % PAGE, 0);
    if (view.held > self->held)
        CHECK_LE(view.others + view.held, total);
    self->held = view.held;
}

static void settle(uint64_t total)
{
    uint64_t state = 1;
    for (int i = 0; i < ROUNDS * MEMBERS; i++) {
        struct member *const next = &members[random_next(&state) % MEMBERS];
        if (next->held != 0 && !next->stopped)
            take_turn(next, total);
    }
    CHECK_LE(sum_held(), total);
}

static void join(size_t index, uint64_t needs)
{
    members[index] = (struct member){.needs = needs, .held = share_floor(TOTAL)};
    CHECK_LE(sum_held(), TOTAL);
    settle(TOTAL);
}

static void equals_get_equal_shares(void)
{
    for (size_t count = 1; count <= MEMBERS; count++) {
        join(count - 1, ENDLESS);
        for (size_t i = 0; i < count; i++)
            CHECK_GE(members[i].held, TOTAL / count * 8 / 10);
    }
}

static void small_needs_are_met_first(void)
{
    join(0, ENDLESS);
    for (size_t i = 1; i < MEMBERS; i++)
        join(i, 6 * MIB);
    for (size_t i = 1; i < MEMBERS; i++)
        CHECK_GE(members[i].held, 6 * MIB);
    CHECK_GE(members[0].held, 68 * MIB);
}

static void idle_gives_way(void)
{
    join(0, ENDLESS);
    members[0].idle = true;
    settle(TOTAL);
    CHECK_GE(members[0].held, 88 * MIB); /* nobody else wants it */
    join(1, ENDLESS);
    CHECK_GE(members[1].held, 88 * MIB);
}

static void stopped_leaves_the_reserve(void)
{
    join(0, ENDLESS);
    members[0].stopped = true;
    join(1, ENDLESS);
    CHECK_GE(members[1].held, 2 * MIB);
    join(2, ENDLESS);
    join(3, ENDLESS);
}

static void any_total_is_kept(void)
{
    for (size_t i = 0; i < MEMBERS; i++)
        join(i, ENDLESS);
    const uint64_t totals[] = {4 * MIB, 64 * GIB, 24 * MIB, TOTAL};
    for (size_t i = 0; i < sizeof totals / sizeof *totals; i++) {
        settle(totals[i]);
        CHECK_GE(sum_held(), totals[i] / 4 * 3);
    }
}

static void fork_leaves_room_for_both(void)
{
    join(0, ENDLESS);
    join(1, 10 * MIB);
    struct share_view view = view_of(&members[0], TOTAL);
    CHECK_LE(view.others + 2 * share_split(&view), TOTAL);
    CHECK_GE(share_split(&view), 38 * MIB);
    view = view_of(&members[1], 4 * GIB);
    CHECK_EQ(share_split(&view), view.held);
}

RUN_CASES(CASE(equals_get_equal_shares), CASE(small_needs_are_met_first), CASE(idle_gives_way),
          CASE(stopped_leaves_the_reserve), CASE(any_total_is_kept),
          CASE(fork_leaves_room_for_both))
