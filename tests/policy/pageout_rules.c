/* One case for each rule of pageout and of fat-chance. Pages are single digits. */
#include "policy/classes.h"
#include "policy/pageout.h"
#include "policy/queue.h"
#include "policy/simulation.h"

#define STANDARD (&pageout_standard_rules)
#define FAT (&pageout_fat_chance_rules)
#define ALL UINT32_MAX
#define CHECK_QUEUE(id, pages)                                                                     \
    (strcmp(listing(id), pages) ? FAIL("%s holds '%s', not '%s'", #id, listing(id), pages)         \
                                : (void)0)

static struct policy policy;
static bool dirty[10];
static unsigned watches[10], flushes[10], reports;
static struct policy_run reported;

static void watch(void *context, page_t page)
{
    (void)context;
    watches[page]++;
}

static bool is_dirty(void *context, page_t page)
{
    (void)context;
    return dirty[page];
}

static void flush(void *context, page_t page)
{
    (void)context;
    flushes[page]++;
}

static void report(void *context, const struct policy_run *run)
{
    (void)context;
    reported = *run;
    reports++;
}

static void begin(const char *name, uint32_t capacity)
{
    policy_init(&policy, policy_find(name), simulator_nodes(10),
                (struct policy_host){watch, is_dirty, flush, NULL, report}, capacity);
}

/* Unreferenced pages with that count, at the rear. */
static void put(enum queue_id id, const char *pages, uint8_t count)
{
    for (; *pages; pages++) {
        queue_to_rear(&policy, id, (page_t)(*pages - '0'));
        queue_node(&policy, (page_t)(*pages - '0'))->count = count;
    }
}

static const char *listing(enum queue_id id)
{
    static char text[11];
    memset(text, 0, sizeof text);
    page_t page = queue_front(&policy, id);
    for (uint32_t i = 0; i < queue_length(&policy, id); i++, page = queue_node(&policy, page)->next)
        text[i] = (char)('0' + page);
    return text;
}

static unsigned activity(page_t page)
{
    return queue_node(&policy, page)->count;
}

static void starts_at_five(void)
{
    begin("pageout", 8);
    policy.class->admit(&policy, 1);
    policy.class->admit(&policy, 2);
    CHECK_EQ(activity(1), 5);
    CHECK_QUEUE(QUEUE_ACTIVE, "12");
}

static void gains_three_plus_references(void)
{
    begin("pageout", 8);
    put(QUEUE_ACTIVE, "12", 5);
    pageout_touch(&policy, 1);
    pageout_touch(&policy, 2);
    pageout_touch(&policy, 2);
    pageout_scan_active(&policy, STANDARD, ALL);
    CHECK_EQ(activity(1), 9);
    CHECK_EQ(activity(2), 10);
    CHECK_EQ(watches[1], 1);
    pageout_scan_active(&policy, STANDARD, ALL);
    CHECK_EQ(activity(1), 8);
}

static void stops_at_sixty_four(void)
{
    begin("pageout", 8);
    put(QUEUE_ACTIVE, "12", 61);
    pageout_touch(&policy, 1);
    for (int i = 0; i < 256; i++)
        pageout_touch(&policy, 2);
    pageout_scan_active(&policy, STANDARD, ALL);
    CHECK_EQ(activity(1), 64);
    CHECK_EQ(activity(2), 64);
}

static void idle_loses_one(void)
{
    begin("pageout", 8);
    put(QUEUE_ACTIVE, "1", 9);
    pageout_scan_active(&policy, STANDARD, ALL);
    CHECK_EQ(activity(1), 8);
}

/* The scan visits 1, which is referenced, 2 and 3, which are idle, and 4, where it stops. */
static void scan_part_of_active(const char *name, const struct pageout_rules *rules)
{
    begin(name, 8);
    put(QUEUE_ACTIVE, "123", 9);
    put(QUEUE_ACTIVE, "4", 1);
    put(QUEUE_ACTIVE, "5", 9);
    put(QUEUE_INACTIVE, "6", 0);
    pageout_touch(&policy, 1);
    pageout_scan_active(&policy, rules, 1);
}

static void scanned_goes_to_active_rear(void)
{
    scan_part_of_active("pageout", STANDARD);
    CHECK_QUEUE(QUEUE_ACTIVE, "5123");
}

static void zero_goes_to_inactive_rear(void)
{
    scan_part_of_active("pageout", STANDARD);
    CHECK_QUEUE(QUEUE_INACTIVE, "64");
    CHECK_EQ(policy.run.deactivated, 1);
}

static void referenced_is_reactivated(void)
{
    begin("pageout", 8);
    put(QUEUE_ACTIVE, "1", 5);
    put(QUEUE_INACTIVE, "2", 0);
    pageout_touch(&policy, 2);
    pageout_scan_inactive(&policy, STANDARD, ALL);
    CHECK_QUEUE(QUEUE_ACTIVE, "12");
    CHECK_EQ(activity(2), 4);
    CHECK_EQ(policy.run.reactivated, 1);
}

static void dirty_gets_one_more_trip(void)
{
    begin("pageout", 8);
    put(QUEUE_INACTIVE, "123", 0);
    dirty[1] = true;
    pageout_scan_inactive(&policy, STANDARD, 1);
    CHECK_QUEUE(QUEUE_INACTIVE, "31");
    CHECK_EQ(flushes[1], 0);
}

static void dirty_is_then_flushed_once(void)
{
    begin("pageout", 8);
    put(QUEUE_INACTIVE, "1", 0);
    dirty[1] = true;
    for (unsigned scan = 0; scan < 3; scan++) {
        pageout_scan_inactive(&policy, STANDARD, ALL);
        CHECK_EQ(flushes[1], scan > 0);
        CHECK_QUEUE(QUEUE_FREE, "");
    }
    dirty[1] = false;
    pageout_scan_inactive(&policy, STANDARD, ALL);
    CHECK_QUEUE(QUEUE_FREE, "1");
}

static void clean_goes_to_free_rear(void)
{
    begin("pageout", 8);
    put(QUEUE_FREE, "9", 0);
    put(QUEUE_INACTIVE, "1234", 0);
    pageout_scan_inactive(&policy, STANDARD, ALL);
    CHECK_QUEUE(QUEUE_FREE, "91234");
    CHECK_EQ(policy.run.freed, 4);
}

/* A page whose contents are gone has no frame left to wait with, and is never written. */
static void invalid_is_free_at_once(void)
{
    begin("pageout", 8);
    put(QUEUE_ACTIVE, "1", 5);
    put(QUEUE_INACTIVE, "23", 0);
    dirty[1] = dirty[2] = true;
    policy.class->remove(&policy, 1);
    policy.class->remove(&policy, 2);
    CHECK_EQ(policy.class->evict(&policy), 3);
    CHECK_EQ(policy.class->evict(&policy), NO_PAGE);
    CHECK_EQ(flushes[1] + flushes[2], 0);
}

static void frames_come_from_free_front(void)
{
    begin("pageout", 256);
    put(QUEUE_INACTIVE, "1", 0);
    put(QUEUE_FREE, "52", 0);
    CHECK_EQ(policy.class->evict(&policy), 5);
    CHECK_EQ(policy.class->evict(&policy), 2);
    CHECK_EQ(reports, 0);
}

static void touch_rescues_from_free(void)
{
    begin("pageout", 256);
    put(QUEUE_FREE, "12", 0);
    policy.class->touch(&policy, 1);
    CHECK_QUEUE(QUEUE_ACTIVE, "1");
    CHECK_EQ(policy.class->evict(&policy), 2);
    CHECK_EQ(policy.run.rescued, 1);
}

static void pressure_runs_until_a_frame_is_found(void)
{
    begin("pageout", 2);
    put(QUEUE_ACTIVE, "1", 3);
    put(QUEUE_ACTIVE, "2", 64);
    CHECK_EQ(policy.class->evict(&policy), 1);
    CHECK(reports == 1 && !reported.periodic && reported.freed == 1);
}

static void period_ages_and_frees_only_when_full(void)
{
    begin("pageout", 256);
    put(QUEUE_ACTIVE, "12", 5);
    put(QUEUE_INACTIVE, "3", 0);
    policy.class->scan(&policy);
    CHECK(reported.periodic && reported.active_scanned == 2 && reported.inactive_scanned == 0);
    policy.capacity = 3;
    policy.class->scan(&policy);
    CHECK_QUEUE(QUEUE_FREE, "3");
    CHECK_EQ(activity(1), 3);
}

static void fat_halves(void)
{
    begin("fat-chance", 256);
    put(QUEUE_ACTIVE, "1", 9);
    policy.class->scan(&policy);
    CHECK_EQ(activity(1), 4);
}

static void fat_idle_goes_to_active_front(void)
{
    scan_part_of_active("fat-chance", FAT);
    CHECK_QUEUE(QUEUE_ACTIVE, "3251");
}

static void fat_zero_goes_to_inactive_front(void)
{
    scan_part_of_active("fat-chance", FAT);
    CHECK_QUEUE(QUEUE_INACTIVE, "46");
}

static void fat_frees_by_parity(void)
{
    begin("fat-chance", 8);
    put(QUEUE_FREE, "9", 0);
    put(QUEUE_INACTIVE, "1234", 0);
    pageout_scan_inactive(&policy, FAT, ALL);
    CHECK_QUEUE(QUEUE_FREE, "42913");
}

static void fat_visits_a_page_once(void)
{
    begin("fat-chance", 8);
    put(QUEUE_ACTIVE, "1234", 64);
    pageout_scan_active(&policy, FAT, ALL);
    for (page_t page = 1; page <= 4; page++)
        CHECK_EQ(activity(page), 32);
    CHECK_EQ(policy.run.active_scanned, 4);
}

RUN_CASES(CASE(starts_at_five), CASE(gains_three_plus_references), CASE(stops_at_sixty_four),
          CASE(idle_loses_one), CASE(scanned_goes_to_active_rear), CASE(zero_goes_to_inactive_rear),
          CASE(referenced_is_reactivated), CASE(dirty_gets_one_more_trip),
          CASE(dirty_is_then_flushed_once), CASE(clean_goes_to_free_rear),
          CASE(invalid_is_free_at_once), CASE(frames_come_from_free_front),
          CASE(touch_rescues_from_free), CASE(pressure_runs_until_a_frame_is_found),
          CASE(period_ages_and_frees_only_when_full), CASE(fat_halves),
          CASE(fat_idle_goes_to_active_front), CASE(fat_zero_goes_to_inactive_front),
          CASE(fat_frees_by_parity), CASE(fat_visits_a_page_once))
