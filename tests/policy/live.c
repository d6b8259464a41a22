/* The policies in the pager. USERSWAP_POLICY names the one under test. */
#include <userswap.h>

#include <pthread.h>
#include <stdlib.h>

#include "policy/classes.h"
#include "policy/simulation.h"
#include "stats/stats.h"

static char *region(size_t pages, size_t frames)
{
    userswap_set_size(frames * PAGE);
    char *memory = userswap_alloc(pages * PAGE);
    CHECK(memory);
    return memory;
}

/* Returns how many accesses found their page absent, as the kernel sees it. */
static uint64_t play(struct references *references, uint64_t seed, size_t pages, size_t frames)
{
    volatile char *memory = region(pages, frames);
    uint64_t loads = 0;
    for (uint64_t i = 0; i < 1000; i++) {
        const uint64_t page = skewed_page(&seed, pages, i);
        const bool write = random_next(&seed) % 4 == 0;
        CHECK(references_add(references, page, write ? USE_WRITE : USE_READ));
        loads += !resident_pages((char *)&memory[page * PAGE], 1);
        if (write)
            memory[page * PAGE] = 1;
        else
            CHECK_LE(memory[page * PAGE], 1);
    }
    CHECK_EQ(resident_pages((char *)memory, pages * PAGE), frames);
    userswap_free((char *)memory);
    return loads;
}

static void compare_with_simulator(enum sight sight)
{
    for (uint64_t seed = 1; seed <= 3; seed++) {
        struct references references = {0};
        const uint32_t frames = (uint32_t)(3 * seed * seed * seed);
        const uint64_t before = stats->pages_loaded;
        const uint64_t loads = play(&references, seed, 2 * frames + 3, frames);
        const struct policy_class *class = policy_find(getenv("USERSWAP_POLICY"));
        CHECK_EQ(loads, simulator_run(&references, class, frames, sight).faults);
        CHECK_EQ(loads, stats->pages_loaded - before);
        references_release(&references);
    }
}

static void loads_as_simulated(void)
{
    compare_with_simulator(SEE_ALL);
}

static void loads_as_simulated_live(void)
{
    compare_with_simulator(SEE_WATCHED);
}

#define THREADS 4
#define PAGES 384
#define FRAMES 128

static uint64_t *counters;
static uint32_t tallies[THREADS][PAGES];

/* Every thread has a word of its own in every page, and they all share the first. */
static void *count(void *argument)
{
    const size_t self = (size_t)((uint32_t(*)[PAGES])argument - tallies);
    uint64_t seed = self;
    for (uint64_t i = 0; i < 600; i++) {
        const uint64_t page = skewed_page(&seed, PAGES, i);
        uint64_t *words = counters + page * (PAGE / sizeof *words);
        CHECK_EQ(words[1 + self], tallies[self][page]);
        if (i % 2) {
            words[1 + self] = ++tallies[self][page];
            __atomic_add_fetch(&words[0], 1, __ATOMIC_RELAXED);
        }
    }
    return NULL;
}

static void count_in_threads(void (*meanwhile)(void))
{
    pthread_t threads[THREADS];
    counters = (uint64_t *)region(PAGES, FRAMES);
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, count, tallies[i]), 0);
    meanwhile();
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    for (size_t page = 0; page < PAGES; page++) {
        uint64_t sum = 0;
        for (size_t i = 0; i < THREADS; i++)
            sum += tallies[i][page];
        CHECK_EQ(counters[page * (PAGE / sizeof sum)], sum);
    }
    CHECK_LE(resident_pages(counters, PAGES * PAGE), FRAMES);
    CHECK(stats->swap_read_bytes > 0);
}

static void fill_and_check(void)
{
    char *memory = region(PAGES, FRAMES);
    fill(memory, PAGES * PAGE, 7);
    CHECK_FILLED(memory, PAGES * PAGE, 7);
    userswap_free(memory);
}

static void keeps_data_among_threads(void)
{
    count_in_threads(fill_and_check);
}

static void switch_policies(void)
{
    for (size_t i = 0; policy_classes[i]; i++) {
        CHECK_EQ(userswap_set_policy(policy_classes[i]->name), 0);
        fill_and_check();
    }
}

static void switches_while_running(void)
{
    count_in_threads(switch_policies);
}

/* One page in ten is hot and gets nine visits in ten. The hot ones fill two thirds of the LORM. */
static uint64_t bytes_for_hot_set(const char *policy)
{
    const size_t pages = 640;
    uint64_t seed = 1;
    CHECK_EQ(userswap_set_policy(policy), 0);
    volatile char *memory = region(pages, 96);
    memset((char *)memory, 1, pages * PAGE);
    const uint64_t before = bytes_read();
    for (size_t i = 0; i < 5000; i++) {
        const size_t page = random_next(&seed) % pages;
        uint64_t ten = page / 10;
        const size_t hot = page / 10 * 10 + random_next(&ten) % 10;
        CHECK_EQ(memory[(i % 10 ? hot : page) * PAGE], 1);
    }
    userswap_free((char *)memory);
    return bytes_read() - before;
}

static void hot_set_is_read_less(void)
{
    const uint64_t fifo = bytes_for_hot_set("fifo");
    CHECK_GE(fifo, 500 * PAGE);
    CHECK_EQ(stats->soft_faults, 0);
    CHECK_LE(bytes_for_hot_set("s3fifo"), fifo * 8 / 10);
}

static void trace_replays_the_run(void)
{
    struct references played = {0}, recorded;
    const uint64_t loads = play(&played, 1, 40, 16) + play(&played, 2, 40, 16);
    read_file(&recorded, getenv("USERSWAP_TRACE"));
    CHECK_EQ(recorded.recording.pages_loaded, loads);
    CHECK_EQ(recorded.recording.lorm_pages, 16);
    CHECK(recorded.live == 0 && recorded.peak_live <= 40 && recorded.distinct > 40);
    const struct outcome outcome =
        simulator_run(&recorded, policy_find(recorded.recording.policy), 16, SEE_WATCHED);
    CHECK_EQ(outcome.faults, loads);
    references_release(&played);
    references_release(&recorded);
}

RUN_CASES(CASE(loads_as_simulated), CASE(loads_as_simulated_live), CASE(keeps_data_among_threads),
          CASE(switches_while_running), CASE(hot_set_is_read_less), CASE(trace_replays_the_run))
