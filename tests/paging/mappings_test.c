/* The program takes every mapping that the kernel allows, and keeps taking what comes free. */
#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

#include "paging/table.h"
#include "userswap.h"

#define LORM (2 * MIB)
#define PAGES (16 * MIB / PAGE)

static void start(void)
{
    userswap_set_size(LORM);
    table_fill(userswap_alloc(PAGES * PAGE), PAGES);
    take_mappings(0);
}

static void finish(void)
{
    CHECK_LE(resident_pages(table, PAGES * PAGE), LORM / PAGE);
    return_mappings();
    table_check(0, PAGES);
}

static void taken_after_every_fault(void)
{
    start();
    for (int round = 0; round < 100; round++) {
        table_scatter(0, 1, round % 2);
        take_last_mappings();
    }
    finish();
}

static atomic_bool taking = true;

static void *take_for_a_while(void *barrier)
{
    pthread_barrier_wait(barrier);
    for (const double end = seconds_now() + 1; seconds_now() < end;)
        take_last_mappings();
    return_mappings();
    taking = false;
    return NULL;
}

/* It gets what the pager draws from its reserve, too. */
static void taken_by_another_thread(void)
{
    pthread_t thread;
    pthread_barrier_t barrier;
    CHECK_EQ(pthread_barrier_init(&barrier, NULL, 2), 0);
    CHECK_EQ(pthread_create(&thread, NULL, take_for_a_while, &barrier), 0);
    start();
    pthread_barrier_wait(&barrier);
    while (taking)
        table_scatter(0, 10, true);
    CHECK_EQ(pthread_join(thread, NULL), 0);
    table_scatter(0, 100, false);
    CHECK_LE(resident_pages(table, PAGES * PAGE), LORM / PAGE);
    table_check(0, PAGES);
}

/* Regions that do not touch need a mapping each, and must not get the reserve. */
static void allocations_are_refused(void)
{
    start();
    int refused = 0;
    for (int i = 0; i < 100; i++) {
        char *const first = userswap_alloc(PAGE), *const second = userswap_alloc(2 * MIB + PAGE);
        refused += !second;
        userswap_free(first);
    }
    CHECK_GE(refused, 1);
    table_scatter(0, 50, true);
    finish();
}

static void fork_without_mappings(void)
{
    start();
    table_fork(20);
    finish();
}

RUN_CASES(CASE(taken_after_every_fault), CASE(taken_by_another_thread),
          CASE(allocations_are_refused), CASE(fork_without_mappings))
