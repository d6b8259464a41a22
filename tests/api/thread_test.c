/* Eight threads at once. THREAD_RUNS=100 gives the long form. */
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "api/observe.h"

#define THREADS 8
#define LORM_PAGES ((size_t)32)
#define PAGES (2 * LORM_PAGES)
#define ROUNDS 10
#define BURST 50

static uint8_t *region;

static void run_threads(void *(*function)(void *))
{
    pthread_t threads[THREADS];
    size_t numbers[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        numbers[i] = i;
        CHECK_EQ(pthread_create(&threads[i], NULL, function, &numbers[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

/* Each thread has its own odd stride, so it meets every page once in a round. */
static void *increment(void *argument)
{
    size_t number = *(size_t *)argument;
    for (size_t step = 0; step < ROUNDS * PAGES; step++) {
        size_t page = (step * (2 * number + 1) + number) % PAGES;
        for (int i = 0; i < BURST; i++)
            atomic_fetch_add((_Atomic uint64_t *)(region + page * PAGE), 1);
    }
    return NULL;
}

static void increment_once(void)
{
    userswap_set_size(LORM_PAGES * PAGE);
    region = alloc_pages(PAGES);
    run_threads(increment);
    for (size_t page = 0; page < PAGES; page++)
        CHECK_EQ(*(uint64_t *)(region + page * PAGE), THREADS * ROUNDS * BURST);
    CHECK_LE(resident_pages(region, PAGES * PAGE), LORM_PAGES);
}

static void no_increment_is_lost(void)
{
    for (uint64_t run = env_number("THREAD_RUNS", 3); run > 0; run--)
        CHECK_EQ(in_child(increment_once), 0);
}

static void *use_the_api(void *argument)
{
    uint64_t seed = *(size_t *)argument;
    for (int round = 0; round < 12; round++) {
        size_t pages = 1 + random_next(&seed) % 24;
        uint8_t *own = alloc_pages(pages);
        CHECK_ZERO(own, pages * PAGE);
        fill_pages(own, 0, pages, seed);
        userswap_set_size((1 + random_next(&(uint64_t){seed}) % 16) * PAGE);
        CHECK_LE(resident_pages(own, pages * PAGE), 16 + THREADS);
        check_pages(own, 0, pages, seed);
        userswap_free(own);
    }
    return NULL;
}

/* The threads also race to make the first allocation. */
static void any_thread_may_call(void)
{
    run_threads(use_the_api);
    CHECK_EQ(current_stats().managed_bytes, 0);
}

static void *store_across_pages(void *argument)
{
    size_t number = *(size_t *)argument;
    for (uint64_t value = 1; value <= 100; value++) {
        uint8_t *place = region + (number * 4 + value % 2 * 2 + 1) * PAGE - 3;
        store_word(place, value);
        CHECK_EQ(load_word(place), value);
    }
    return NULL;
}

static void all_make_progress(void)
{
    const size_t pages = (size_t)THREADS * 4;
    userswap_set_size(PAGE);
    region = alloc_pages(pages);
    run_threads(store_across_pages);
    CHECK_LE(resident_pages(region, pages * PAGE), pages / 2);
}

RUN_CASES(CASE(no_increment_is_lost), CASE(any_thread_may_call), CASE(all_make_progress))
