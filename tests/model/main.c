/* model PROFILE, with MODEL_SEED, MODEL_THREADS and MODEL_STEPS (for each thread) in the
 * environment. MODEL_SECONDS, if set, ends the run early. */
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "model/model.h"

const struct profile *profile;
uint64_t *shared_words;

/* Static, so that the library does not manage them. */
static struct actor actors[MAX_THREADS];

static uint64_t steps;
static double deadline;

/* Not static data, which is paged too where it is a large part of the machine's memory. */
static uint8_t *map_unmanaged(size_t size)
{
    const long start = bare_syscall(SYS_mmap, 0, (long)size, PROT_READ | PROT_WRITE,
                                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK_GE(start, 0);
    return (uint8_t *)start;
}

static void *act(void *argument)
{
    struct actor *actor = argument;
    while (actor->step < steps && seconds_now() < deadline)
        actor_step(actor);
    actor_await_child(actor);
    return NULL;
}

static void run_actors(uint64_t seed, size_t count)
{
    pthread_t threads[MAX_THREADS];
    for (unsigned i = 0; i < count; i++) {
        actors[i].number = i;
        actors[i].random = random_next(&seed);
        for (size_t block = 0; block < BLOCKS; block++)
            actors[i].blocks[block].copy = map_unmanaged(MAX_BLOCK);
        CHECK_EQ(pthread_create(&threads[i], NULL, act, &actors[i]), 0);
    }
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

/* No pin or frame has leaked if everything can be evicted; and all of it must come back. */
static void check_at_rest(size_t count)
{
    userswap_set_size(PAGE);
    size_t resident = resident_pages(shared_words, profile->shared_pages * PAGE);
    for (struct actor *actor = actors; actor < actors + count; actor++)
        for (const struct block *block = actor->blocks; block < actor->blocks + BLOCKS; block++)
            if (block->kind == BLOCK_API || block->kind == BLOCK_FILE)
                resident += resident_pages(block->memory, block->size);
    CHECK_LE(resident, 1);
    struct userswap_stats stats;
    CHECK_EQ(userswap_get_stats(&stats, sizeof stats), 0);
    CHECK_LE(stats.resident_bytes, PAGE);
    userswap_set_size(profile->max_lorm);
    for (struct actor *actor = actors; actor < actors + count; actor++) {
        actor->operation = "the end";
        actor_compare_all(actor);
        for (struct block *block = actor->blocks; block < actor->blocks + BLOCKS; block++)
            if (block->kind != BLOCK_NONE)
                block_release(actor, block);
    }
    CHECK(model_check_pager());
}

int main(int argc, char **argv)
{
    const struct profile profiles[] = {
        {"tiny", PAGE, 24 * PAGE, 40 * PAGE, 8, false},
        {"small", 256 * KIB, 2 * MIB, 768 * KIB, 384 * KIB / PAGE, false},
        {"pool", 3 * MIB / 2, 5 * MIB, 3 * MIB, 2 * MIB / PAGE,
         false}, /* compression needs 2 MiB */
        {"large", 17 * MIB, 32 * MIB, MAX_BLOCK, 8 * MIB / PAGE,
         false}, /* enough for huge frames */
        {"lending", 4 * MIB, 32 * MIB, 8 * MIB, 8 * MIB / PAGE, true},
    };

    for (size_t i = 0; argc == 2 && i < sizeof profiles / sizeof *profiles; i++)
        if (strcmp(argv[1], profiles[i].name) == 0)
            profile = &profiles[i];
    uint64_t seed = env_number("MODEL_SEED", 1);
    uint64_t count = env_number("MODEL_THREADS", 3);
    if (!profile || count < 1 || count > MAX_THREADS)
        FAIL("usage: model tiny|small|pool|large|lending, with 1 to %d threads", MAX_THREADS);
    steps = env_number("MODEL_STEPS", 100);
    deadline = seconds_now() + (double)env_number("MODEL_SECONDS", UINT32_MAX);
    CHECK(printf("MODEL_SEED=%lu\n", seed) > 0 && fflush(stdout) == 0);

    if (!profile->lends)
        userswap_set_size(profile->max_lorm);
    shared_words = userswap_alloc(profile->shared_pages * PAGE);
    CHECK(shared_words);
    run_actors(seed, count);
    check_at_rest(count);

    uint64_t done = 0, loans = 0;
    for (size_t i = 0; i < count; i++) {
        done += actors[i].step;
        loans += actors[i].loans;
    }
    CHECK_EQ(loans != 0, profile->lends);
    printf("%lu loans, %lu steps\n", loans, done);
    return 0;
}
