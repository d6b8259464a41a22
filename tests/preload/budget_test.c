/* The LORM of real processes. This program is the root of their tree.
 * TEST_MIB is the memory cap or the tree's LORM, and sets the scale. */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "preload/budget_crew.h"

enum {
    CREW = 4,
};

static size_t scale(void)
{
    return env_number("TEST_MIB", 0) * MIB;
}

/* ---- Under a cap ---- */

static void one_outgrows_the_cap(void)
{
    struct worker worker = worker_start("sweep", 4 * scale());
    worker_finish(&worker);
}

static void four_outgrow_the_cap(void)
{
    char line[256];
    CHECK(snprintf(line, sizeof line,
                   "for i in 1 2 3 4; do $TEST_FILES/budget_worker sweep %zu & all=\"$all $!\"; "
                   "done; for one in $all; do wait $one || exit; done",
                   scale() / 3 * 4 / PAGE * PAGE / KIB) > 0);
    execl("/bin/sh", "sh", "-c", line, NULL);
    FAIL("exec");
}

static void forks_rewrite_shared_pages(void)
{
    struct worker worker = worker_start("fork", scale());
    worker_finish(&worker);
}

static void share_of_the_cap(void)
{
    CHECK_EQ(setenv("USERSWAP_LORM", "25%", 1), 0);
    struct worker worker = worker_start_filled("hold", scale());
    CHECK_GE(worker_resident(&worker), scale() / 8);
    CHECK_LE(worker_status(&worker, "VmHWM:") * KIB, scale() / 4 + 2 * UNMANAGED_BYTES);
    worker_finish(&worker);
}

static void page_cache_is_not_use(void)
{
    char line[128];
    CHECK(snprintf(line, sizeof line, "head -c %zu /dev/zero >cached && sync cached", scale()) > 0);
    const pid_t child = fork();
    if (child == 0)
        _exit(execl("/bin/sh", "sh", "-c", line, NULL));
    CHECK_EQ(wait_for(child), 0);
    struct worker worker = worker_start_filled("hold", scale() / 2);
    CHECK_GE(worker_resident(&worker), scale() / 2);
    worker_finish(&worker);
    CHECK_EQ(unlink("cached"), 0);
}

static uint64_t batches_per_second(struct worker *worker)
{
    const uint64_t span_ms = env_number("TEST_MS", 200);
    const uint64_t before = worker_batches(worker);
    usleep((useconds_t)span_ms * 1000);
    return (worker_batches(worker) - before) * 1000 / span_ms;
}

/* The neighbour is this process: shared memory is never managed. */
static void outlive_a_neighbour(const char *habit)
{
    const size_t size = scale() / 16 * 10;
    struct worker worker = worker_start_filled(habit, size);
    AWAIT(worker_resident(&worker) >= size);
    const uint64_t before = batches_per_second(&worker);
    char *const taken =
        mmap(NULL, scale() / 2, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(taken != MAP_FAILED);
    for (size_t at = 0; at < scale() / 2; at += MIB) {
        fill(taken + at, MIB, at);
        usleep(20000);
    }
    const uint64_t beside = batches_per_second(&worker);
    CHECK_LE(worker_resident(&worker), scale() / 2);
    CHECK_EQ(munmap(taken, scale() / 2), 0);
    if (before > 0)
        AWAIT(worker_resident(&worker) >= size);
    printf("batches a second: %lu before the neighbour, %lu beside it, %lu after\n", before, beside,
           batches_per_second(&worker));
    worker_finish(&worker);
}

static void busy_beside_a_neighbour(void)
{
    outlive_a_neighbour("churn");
}

static void idle_beside_a_neighbour(void)
{
    outlive_a_neighbour("hold");
}

/* ---- With ample memory ---- */

static void nothing_is_swapped(void)
{
    struct worker worker = worker_start_filled("hold", scale());
    CHECK_GE(worker_resident(&worker), scale());
    worker_finish(&worker);
}

static void keep_chosen_size(const char *habit)
{
    struct worker worker = worker_start_filled(habit, scale());
    AWAIT(worker_batches(&worker) > 2 * scale() / MIB);
    CHECK_LE(worker_resident(&worker), 4 * MIB + UNMANAGED_BYTES);
    worker_finish(&worker);
}

static void chosen_size_sticks(void)
{
    keep_chosen_size("choose");
}

static void size_chosen_asleep_sticks(void)
{
    keep_chosen_size("plan");
}

/* ---- Under one LORM ---- */

/* Memory moves while the members are read one by one. Each one's lower reading of two is what it
 * held for certain at the moment between the rounds. */
static size_t resident_together(const struct worker *crew, size_t count)
{
    size_t first[CREW];
    size_t sum = 0;
    for (size_t i = 0; i < count; i++)
        first[i] = worker_resident(&crew[i]);
    for (size_t i = 0; i < count; i++) {
        const size_t second = worker_resident(&crew[i]);
        sum += second < first[i] ? second : first[i];
    }
    return sum;
}

/* The figure includes what is not managed, so it errs against the library. */
static void limit_holds_through_kills(void)
{
    struct worker crew[CREW];
    uint64_t state = now_ms();
    size_t peak = 0;
    for (size_t i = 0; i < CREW; i++)
        crew[i] = worker_start("churn", scale());
    for (uint64_t kills = env_number("TEST_KILLS", 20); kills > 0; kills--) {
        for (const uint64_t until = now_ms() + random_next(&state) % 120; now_ms() < until;) {
            const size_t sum = resident_together(crew, CREW);
            peak = sum > peak ? sum : peak;
            usleep(1000);
        }
        struct worker *const victim = &crew[random_next(&state) % CREW];
        worker_kill(victim);
        *victim = worker_start(kills % 2 ? "churn" : "hop", scale());
    }
    printf("at most %.1f MiB resident together\n", (double)peak / MIB);
    CHECK_LE(peak, scale() + CREW * UNMANAGED_BYTES / 2);
    for (size_t i = 1; i < CREW; i++)
        worker_kill(&crew[i]);
    AWAIT(worker_resident(&crew[0]) >= scale() / 4 * 3); /* no share was stranded */
    worker_finish(&crew[0]);
}

static void idle_gives_to_busy(void)
{
    struct worker idle = worker_start_filled("hold", scale());
    CHECK_GE(worker_resident(&idle), scale() / 2);
    struct worker busy = worker_start("churn", scale() / 4 * 3);
    AWAIT(worker_resident(&busy) >= scale() / 4 * 3);
    CHECK_LE(worker_resident(&idle), scale() / 4 + UNMANAGED_BYTES);
    worker_finish(&busy);
    worker_finish(&idle);
}

/* This process is the idle one, and first allocates while it has no environment. */
static void root_gives_to_busy(void)
{
    char **const variables = environ;
    const size_t size = scale();
    environ = NULL;
    void *(*volatile const allocate)(size_t) = malloc; /* or the compiler drops the line above */
    char *const memory = allocate(size);
    environ = variables;
    fill(memory, size, 0);
    struct worker busy = worker_start("churn", size / 4 * 3);
    AWAIT(resident_pages(memory, size) * PAGE <= size / 2);
    worker_finish(&busy);
    free(memory);
}

static void stopped_blocks_nobody(void)
{
    struct worker crew[2] = {worker_start_filled("churn", scale())};
    CHECK_EQ(kill(crew[0].pid, SIGSTOP), 0);
    crew[1] = worker_start_filled("hold", scale() / 2);
    CHECK_LE(resident_together(crew, 2), scale() + UNMANAGED_BYTES);
    worker_finish(&crew[1]);
    CHECK_EQ(kill(crew[0].pid, SIGCONT), 0);
    worker_finish(&crew[0]);
}

static void *fork_repeatedly(void *block)
{
    for (uint64_t round = 0; round < 15; round++) {
        fill(block, MIB, round);
        const pid_t child = fork();
        if (child == 0) {
            CHECK_FILLED(block, MIB, round);
            _exit(0);
        }
        CHECK_EQ(wait_for(child), 0);
    }
    return NULL;
}

static void threads_fork_at_once(void)
{
    pthread_t threads[CREW];
    char *const memory = malloc(2 * scale());
    for (size_t i = 0; i < CREW; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, fork_repeatedly, memory + i * MIB), 0);
    for (size_t i = 0; i < CREW; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    /* The children's shares have all come back, and no more than those. */
    fill(memory, 2 * scale(), 0);
    CHECK_LE(resident_pages(memory, 2 * scale()) * PAGE, scale());
    AWAIT((fill(memory, scale(), 0), current_rss() >= scale() / 4 * 3));
    free(memory);
}

static void start_working_sets(struct worker crew[CREW])
{
    crew[0] = worker_start_filled("hop", scale() / 8 * 5);
    for (size_t i = 1; i < CREW; i++)
        crew[i] = worker_start_filled("hop", scale() / 16);
}

static void shares_follow_working_sets(void)
{
    struct worker crew[CREW];
    start_working_sets(crew);
    AWAIT(resident_together(crew, CREW) >= scale() / 16 * 13);
    for (size_t i = 0; i < CREW; i++)
        worker_finish(&crew[i]);
}

/* On equal shares neither would ever have its working set. */
static void thrashers_take_turns(void)
{
    const size_t size = scale() / 4 * 3;
    struct worker crew[2] = {worker_start_filled("hop", size), worker_start_filled("hop", size)};
    AWAIT(worker_batches(&crew[0]) > 2 && worker_batches(&crew[1]) > 2);
    AWAIT(worker_resident(&crew[0]) >= size || worker_resident(&crew[1]) >= size);
    struct worker *const waiting = &crew[worker_resident(&crew[0]) > worker_resident(&crew[1])];
    const uint64_t before = worker_batches(waiting);
    AWAIT(worker_batches(waiting) > before);
    worker_finish(&crew[0]);
    worker_finish(&crew[1]);
}

/* A benchmark: the time until each has done the same number of reads. */
static void time_working_sets(void)
{
    struct worker crew[CREW];
    const uint64_t start = now_ms();
    start_working_sets(crew);
    for (size_t left = CREW; left > 0; usleep(5000)) {
        for (size_t i = 0; i < CREW; i++) {
            if (crew[i].pid != 0 && worker_batches(&crew[i]) >= env_number("TEST_BATCHES", 150)) {
                worker_finish(&crew[i]);
                crew[i].pid = 0;
                left--;
            }
        }
    }
    printf("%.2f s\n", (double)(now_ms() - start) / 1000);
}

RUN_CASES(CASE(one_outgrows_the_cap), CASE(four_outgrow_the_cap), CASE(forks_rewrite_shared_pages),
          CASE(share_of_the_cap), CASE(page_cache_is_not_use), CASE(busy_beside_a_neighbour),
          CASE(idle_beside_a_neighbour), CASE(nothing_is_swapped), CASE(chosen_size_sticks),
          CASE(size_chosen_asleep_sticks), CASE(limit_holds_through_kills),
          CASE(idle_gives_to_busy), CASE(root_gives_to_busy), CASE(stopped_blocks_nobody),
          CASE(shares_follow_working_sets), CASE(threads_fork_at_once), CASE(thrashers_take_turns),
          CASE(time_working_sets))
