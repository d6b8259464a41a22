/* Known answers and properties of every policy, through the simulator. */
#include <stdlib.h>

#include "policy/classes.h"
#include "policy/queue.h"
#include "policy/simulation.h"

static uint64_t faults(const struct references *references, const char *name, uint32_t frames)
{
    const struct policy_class *class = strcmp(name, "opt") ? policy_find(name) : &simulator_opt;
    CHECK(class);
    return simulator_run(references, class, frames, SEE_ALL).faults;
}

static void parse(struct references *references, const char *text)
{
    CHECK(read_bytes(references, text, strlen(text), NULL));
}

static void textbook(void)
{
    static const struct {
        const char *policy;
        uint64_t three, four;
    } answers[] = {
        {"fifo", 9, 10}, {"lru", 10, 8}, {"opt", 7, 6}, {"clock", 9, 10}, {"second-chance", 9, 10}};
    struct references references;
    parse(&references, "1 2 3 4 1 2 5 1 2 3 4 5");
    for (size_t i = 0; i < sizeof answers / sizeof *answers; i++) {
        CHECK_EQ(faults(&references, answers[i].policy, 3), answers[i].three);
        CHECK_EQ(faults(&references, answers[i].policy, 4), answers[i].four);
    }
    references_release(&references);
}

/* libCacheSim's CloudPhysics trace, where the build was told its folder. */
static void published(void)
{
    static const uint32_t frames[] = {1000, 5000, 20000};
    static const double s3fifo_ratios[] = {0.8256, 0.7498, 0.6184};
    static const struct {
        const char *policy;
        uint64_t faults[3];
    } answers[] = {{"fifo", {95520, 91581, 72229}},
                   {"lru", {94823, 91527, 72053}},
                   {"opt", {87025, 71311, 51843}},
                   {"clock", {94908, 91486, 72116}},
                   {"second-chance", {94908, 91486, 72116}}};
    if (!getenv("TEST_TRACE"))
        skip("configure with -DUSERSWAP_TRACES=DIR");
    struct references references;
    read_file(&references, getenv("TEST_TRACE"));
    CHECK_EQ(references.accesses, 113872);
    CHECK_EQ(references.distinct, 48974);
    for (size_t s = 0; s < 3; s++) {
        for (size_t i = 0; i < sizeof answers / sizeof *answers; i++)
            CHECK_EQ(faults(&references, answers[i].policy, frames[s]), answers[i].faults[s]);
        const double ratio = (double)faults(&references, "s3fifo", frames[s]) / references.accesses;
        CHECK(ratio > s3fifo_ratios[s] - 0.01 && ratio < s3fifo_ratios[s] + 0.01);
    }
    references_release(&references);
}

static void generate(struct references *references, uint64_t seed, uint64_t pages, bool frees)
{
    *references = (struct references){0};
    for (uint64_t i = 0; i < 600; i++) {
        const uint64_t dice = random_next(&seed) % 20;
        CHECK(references_add(references, skewed_page(&seed, pages, i),
                             dice == 0 && frees ? USE_FREE
                             : dice < 7         ? USE_WRITE
                                                : USE_READ));
    }
}

static void check_against_opt(const struct references *references, uint32_t frames)
{
    const uint64_t least = faults(references, "opt", frames);
    CHECK_GE(least, references->distinct);
    for (size_t p = 0; policy_classes[p]; p++) {
        for (enum sight sight = SEE_ALL; sight <= SEE_WATCHED; sight++) {
            const uint64_t got = simulator_run(references, policy_classes[p], frames, sight).faults;
            if (got < least || (frames >= references->peak_live && got != references->distinct))
                FAIL("%s with %u frames: %lu faults, opt %lu", policy_classes[p]->name, frames, got,
                     least);
        }
    }
}

static void nothing_beats_opt(void)
{
    for (uint64_t seed = 1; seed <= 60; seed++) {
        struct references references;
        generate(&references, seed, 2 * seed, seed % 2);
        for (uint32_t frames = 1; frames <= 150; frames += frames / 3 + 1)
            check_against_opt(&references, frames);
        references_release(&references);
    }
}

static void more_frames_never_hurt_lru_or_opt(void)
{
    for (uint64_t seed = 1; seed <= 30; seed++) {
        struct references references;
        generate(&references, seed, 10 + seed, seed % 2);
        for (uint32_t frames = 1; frames < 40; frames++) {
            CHECK_LE(faults(&references, "lru", frames + 1), faults(&references, "lru", frames));
            CHECK_LE(faults(&references, "opt", frames + 1), faults(&references, "opt", frames));
        }
        references_release(&references);
    }
}

static void reference_bits_lose_nothing_to_watching(void)
{
    for (uint64_t seed = 1; seed <= 40; seed++) {
        struct references references;
        generate(&references, seed, 50, true);
        const uint32_t frames = (uint32_t)seed;
        const uint64_t expected = faults(&references, "second-chance", frames);
        CHECK_EQ(faults(&references, "clock", frames), expected);
        CHECK_EQ(simulator_run(&references, policy_find("clock"), frames, SEE_WATCHED).faults,
                 expected);
        CHECK_EQ(simulator_run(&references, policy_find("fifo"), frames, SEE_WATCHED).soft_faults,
                 0);
        references_release(&references);
    }
}

static void only_dirty_pages_are_written(void)
{
    struct references references;
    parse(&references, "1w 2 2w 2w 1 3 4w");
    for (size_t p = 0; simulator_policy(p); p++)
        CHECK_EQ(simulator_run(&references, simulator_policy(p), 1, SEE_ALL).write_backs, 2);
    references_release(&references);
}

static void s3fifo_resists_a_scan(void)
{
    struct references references = {0};
    for (uint64_t round = 0; round < 20; round++) {
        for (uint64_t i = 0; i < 150; i++)
            CHECK(references_add(&references, i % 50, USE_READ));
        for (uint64_t i = 0; i < 200; i++)
            CHECK(references_add(&references, 1000 + 200 * round + i, USE_READ));
    }
    CHECK_EQ(faults(&references, "s3fifo", 100), references.distinct);
    CHECK_EQ(faults(&references, "lru", 100), references.distinct + 19 * 50);
    references_release(&references);
}

/* ---- A host as unruly as the pager: it resizes, frees, ignores flushes and readmits ---- */

#define PAGES 96

static bool is_odd(void *context, page_t page)
{
    (void)context;
    return page % 2;
}

static void expect_admitted(void *context, page_t page)
{
    CHECK(((const bool *)context)[page]);
}

static void check_queues(const struct policy *policy, const bool admitted[PAGES])
{
    uint32_t count = 0;
    for (page_t page = 0; page < PAGES; page++)
        count += admitted[page];
    CHECK_EQ(policy_resident(policy), count);
    for (enum queue_id id = 0; id < POLICY_QUEUES; id++) {
        page_t page = queue_front(policy, id);
        for (uint32_t i = 0; i < queue_length(policy, id); i++) {
            const page_t next = queue_node(policy, page)->next;
            CHECK(queue_holds(policy, id, page) && admitted[page] == (id != QUEUE_GHOST));
            CHECK_EQ(queue_node(policy, next)->prev, page);
            page = next;
        }
        CHECK_EQ(page, queue_front(policy, id));
    }
}

static void unruly_step(struct policy *policy, bool admitted[PAGES], uint64_t *seed)
{
    const struct policy_class *class = policy->class;
    const uint64_t dice = random_next(seed) % 100;
    page_t page = (page_t)(random_next(seed) % PAGES);
    if (dice < 60 && !admitted[page]) {
        admitted[page] = true;
        class->admit(policy, page);
    } else if (dice < 60 && class->touch) {
        class->touch(policy, page);
    } else if (dice >= 60 && dice < 90) {
        const bool any = policy_resident(policy) > 0;
        page = class->evict(policy);
        CHECK(any ? page < PAGES && admitted[page] : page == NO_PAGE);
        if (any)
            admitted[page] = false;
    } else if (dice >= 90 && dice < 97) {
        admitted[page] = false;
        class->remove(policy, page);
    } else if (dice == 97) {
        policy->capacity = page;
    } else if (dice > 97 && class->scan) {
        class->scan(policy);
    }
}

static void queues_survive_an_unruly_host(void)
{
    struct node_directory *nodes = simulator_nodes(PAGES);
    for (size_t p = 0; policy_classes[p]; p++) {
        bool admitted[PAGES] = {false};
        struct policy policy;
        uint64_t seed = p;
        policy_init(&policy, policy_classes[p], nodes,
                    (struct policy_host){expect_admitted, is_odd, expect_admitted, admitted, NULL},
                    40);
        for (int step = 0; step < 20000; step++) {
            unruly_step(&policy, admitted, &seed);
            check_queues(&policy, admitted);
        }
        for (page_t page; (page = policy_drain(&policy)) != NO_PAGE;)
            admitted[page] = false;
        check_queues(&policy, admitted);
        CHECK_ZERO(node_of(nodes, 0), PAGES * sizeof(struct policy_node));
    }
    free(nodes);
}

RUN_CASES(CASE(textbook), CASE(published), CASE(nothing_beats_opt),
          CASE(more_frames_never_hurt_lru_or_opt), CASE(reference_bits_lose_nothing_to_watching),
          CASE(only_dirty_pages_are_written), CASE(s3fifo_resists_a_scan),
          CASE(queues_survive_an_unruly_host))
