/* A program with a known appetite, for the tests of the budget: budget_worker HABIT KIB.
 * It fills that much, writes a byte to say so, and checks every page that it reads.
 *
 *   sweep   reads it all twice, and ends
 *   hold    sits idle until its input ends
 *   churn   rewrites it over and over until its input ends
 *   hop     reads pages at random until its input ends
 *   fork    forks three children; all four rewrite it at once
 *   choose  fixes its own LORM at 4 MiB, then churns
 *   plan    the same, but fixes it before it fills anything
 *
 * churn and hop write a byte after each batch of work, if there is room for it. */
#include <dlfcn.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/support.h"

enum {
    HOPS_PER_BATCH = 1024,
};

static char *memory;
static size_t size;

static void write_pages(size_t from, size_t to, uint64_t seed)
{
    for (size_t at = from; at < to; at += PAGE)
        fill(memory + at, PAGE, seed + at);
}

static void check_pages(size_t from, size_t to, uint64_t seed)
{
    for (size_t at = from; at < to; at += PAGE)
        CHECK_FILLED(memory + at, PAGE, seed + at);
}

static bool report_and_go_on(int wait_ms)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    CHECK(write(STDOUT_FILENO, ".", 1) == 1 || errno == EAGAIN);
    return poll(&input, 1, wait_ms) == 0;
}

static void churn(void)
{
    size_t at = 0;
    for (uint64_t seed = 0; report_and_go_on(0); seed += at == 0) {
        const size_t end = at + MIB < size ? at + MIB : size;
        check_pages(at, end, seed);
        write_pages(at, end, seed + 1);
        at = end % size;
    }
}

static void hop(void)
{
    for (uint64_t state = 1; report_and_go_on(0);) {
        for (int i = 0; i < HOPS_PER_BATCH; i++) {
            const size_t at = random_next(&state) % (size / PAGE) * PAGE;
            check_pages(at, at + PAGE, 0);
        }
    }
}

static void fork_and_rewrite(void)
{
    pid_t children[3];
    size_t count = 0;
    while (count < 3 && (children[count] = fork()) != 0)
        count++;
    check_pages(0, size, 0);
    for (size_t at = size; at > 0; at -= PAGE) /* what is resident, and shared, comes first */
        write_pages(at - PAGE, at, count + 1);
    check_pages(0, size, count + 1);
    for (size_t i = 0; count == 3 && i < count; i++)
        CHECK_EQ(wait_for(children[i]), 0);
}

static void choose_lorm(size_t bytes)
{
    void (*set_size)(size_t);
    *(void **)&set_size = dlsym(RTLD_DEFAULT, "userswap_set_size");
    CHECK(set_size);
    set_size(bytes);
}

int main(int argc, char **argv)
{
    CHECK_EQ(argc, 3);
    const char *const habit = argv[1];
    size = strtoull(argv[2], NULL, 10) * KIB;
    if (strcmp(habit, "plan") == 0)
        choose_lorm(4 * MIB);
    memory = aligned_alloc(PAGE, size);
    CHECK(memory && size >= PAGE);
    write_pages(0, size, 0);
    if (strcmp(habit, "sweep") == 0) {
        check_pages(0, size, 0);
        check_pages(0, size, 0);
    } else if (strcmp(habit, "fork") == 0) {
        fork_and_rewrite();
    } else if (strcmp(habit, "churn") == 0 || strcmp(habit, "plan") == 0) {
        churn();
    } else if (strcmp(habit, "choose") == 0) {
        choose_lorm(4 * MIB);
        churn();
    } else if (strcmp(habit, "hop") == 0) {
        hop();
    } else {
        report_and_go_on(-1);
        check_pages(0, size, 0);
    }
    return 0;
}
