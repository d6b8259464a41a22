/* allocations THOUSANDS LOOP: a loop that does nothing but allocate, that many times. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "support/support.h"

#define LIVE 1024

static size_t rounds;

/* Keeps the compiler from dropping a call. */
static void *used(void *block)
{
    __asm__ volatile("" : : "r"(block) : "memory");
    return block;
}

static void *mixed_on_thread(void *unused)
{
    static _Thread_local void *blocks[LIVE];
    uint32_t state = 1;
    for (size_t i = 0; i < rounds; i++) {
        state = state * 1664525 + 1013904223;
        void **const slot = &blocks[state / (UINT32_MAX / LIVE + 1)];
        free(*slot);
        *slot = used(malloc(16 + (state >> 8) % KIB));
    }
    return unused;
}

static void pairs(void)
{
    for (size_t i = 0; i < rounds; i++)
        free(used(malloc(32)));
}

static void mixed(void)
{
    mixed_on_thread(NULL);
}

static void threads(void)
{
    pthread_t other;
    CHECK_EQ(pthread_create(&other, NULL, mixed_on_thread, NULL), 0);
    mixed();
    CHECK_EQ(pthread_join(other, NULL), 0);
}

static void large(void)
{
    for (size_t i = 0; i < rounds; i++)
        free(used(malloc(MIB)));
}

static void steps(void)
{
    void *block = NULL;
    for (size_t i = 0; i < rounds; i++)
        CHECK(block = used(realloc(block, 8 + i * 8 % MIB)));
    free(block);
}

int main(int argc, char **argv)
{
    const struct test_case loops[] = {CASE(pairs), CASE(mixed), CASE(threads), CASE(large),
                                      CASE(steps)};
    rounds = argc == 3 ? strtoul(argv[1], NULL, 10) * 1000 : 0;
    CHECK(rounds > 0);
    const double start = seconds_now();
    const int status = run_cases(argc, argv, loops, sizeof loops / sizeof *loops);
    CHECK(fprintf(stderr, "phase work %.6f\n", seconds_now() - start) > 0);
    return status;
}
