/* The margin and the page cache's room, from made-up readings. */
#include "budget/slack.h"
#include "support/support.h"

#define LIMIT (512 * MIB)
#define RESIDENT (400 * MIB)
#define MS UINT64_C(1000000)

static struct slack slack;
static struct memory_limit limit = {.bytes = LIMIT, .used_bytes = RESIDENT, .cache_bytes = 8 * MIB};
static uint64_t now_ns, resident = RESIDENT, own_faults;

static void look_after(uint64_t ms)
{
    slack_follow(&slack, &limit, now_ns += ms * MS, resident, own_faults, own_faults);
    CHECK_GE(slack.margin, slack_least_margin(LIMIT));
    CHECK_LE(slack.margin, limit_margin(LIMIT));
}

static void calm_down(void)
{
    for (int i = 0; i < 400; i++)
        look_after(100);
}

static void margin_starts_whole_and_fades(void)
{
    look_after(100);
    CHECK_EQ(slack.margin, limit_margin(LIMIT));
    look_after(3600000); /* nobody was looking */
    CHECK_GE(slack.margin, (limit_margin(LIMIT) + slack_least_margin(LIMIT)) / 2);
    calm_down();
    CHECK_EQ(slack.margin, slack_least_margin(LIMIT));
    CHECK_LE(slack.margin, limit_margin(LIMIT) * 3 / 4);
    for (uint64_t bytes = MIB; bytes < 1024 * GIB; bytes *= 4)
        CHECK_LE(slack_least_margin(bytes), limit_margin(bytes));
}

static void margin_follows_what_is_not_ours(void)
{
    calm_down();
    limit.used_bytes += 32 * MIB;
    resident += 32 * MIB;
    look_after(10);
    CHECK_EQ(slack.margin, slack_least_margin(LIMIT));
    limit.used_bytes += MIB;
    look_after(1); /* too soon to tell a speed, and not forgotten */
    look_after(9);
    CHECK_GE(slack.margin, slack_least_margin(LIMIT) + 2 * MIB);
    limit.used_bytes += 64 * MIB;
    look_after(10);
    CHECK_EQ(slack.margin, limit_margin(LIMIT));
}

static void refault(uint64_t faults, uint64_t pages, uint64_t own)
{
    for (int i = 0; i < 1000; i++) {
        limit.major_faults += faults;
        limit.refaulted_pages += pages;
        own_faults += own;
        look_after(10);
    }
}

static void cache_goes_to_who_suffers(void)
{
    refault(0, 10000, 0); /* a file that is read again and again */
    refault(100, 0, 0);   /* one that is mapped, and met for the first time */
    CHECK_EQ(slack.cache, 0);
    refault(100, 1000, 10);
    CHECK_GE(slack.cache, limit.cache_bytes);
    CHECK_LE(slack.cache, LIMIT / 8); /* while it takes none of that up */
    limit.cache_bytes = LIMIT;
    refault(100, 1000, 0);
    CHECK(slack.cache > LIMIT / 2 && slack.cache < LIMIT);
    refault(0, 0, 100);
    CHECK_EQ(slack.cache, 0);
}

RUN_CASES(CASE(margin_starts_whole_and_fades), CASE(margin_follows_what_is_not_ours),
          CASE(cache_goes_to_who_suffers))
