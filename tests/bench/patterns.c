/* patterns NAME NUMBER [THREADS]: the synthetic workloads, as an ordinary program that uses malloc.
 *
 * forward, backward, stride, random, hot, quarter and threads fill NUMBER MiB with incompressible
 * data and then visit its pages. A visit reads every word of the page and checks it, or in quarter
 * one word. churn, regions, resident and startup measure overheads. Each prints a digest on stdout,
 * which is the same under any allocator, and on stderr the seconds that its phases took and what it
 * counted. */
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/support.h"

#define WORDS (PAGE / sizeof(uint64_t))
#define MAX_THREADS 64

static uint64_t *data;
static size_t pages;
static size_t thread_count = 1;
static double phase_start;

static void print_phase(const char *name, double seconds)
{
    CHECK(fprintf(stderr, "phase %s %.6f\n", name, seconds) > 0);
}

static void print_count(const char *name, size_t count)
{
    CHECK(fprintf(stderr, "count %s %zu\n", name, count) > 0);
}

static void end_phase(const char *name)
{
    print_phase(name, seconds_now() - phase_start);
    phase_start = seconds_now();
}

static uint64_t combine(uint64_t digest, uint64_t value)
{
    return (digest ^ value) * 0x100000001b3;
}

static uint64_t word_at(size_t index)
{
    const uint64_t value = (index + 1) * 0x9e3779b97f4a7c15;
    return (value ^ (value >> 32)) * 0xbf58476d1ce4e5b9;
}

static void allocate_pages(size_t count)
{
    pages = count;
    char *block = malloc((pages + 1) * PAGE);
    CHECK(block);
    data = (uint64_t *)(block + -(uintptr_t)block % PAGE);
}

/* The words of a page add up to its number, so that a visit can check it without a second copy. */
static void fill_page(size_t page)
{
    uint64_t *words = data + page * WORDS;
    uint64_t sum = 0;
    for (size_t i = 0; i < WORDS - 1; i++) {
        words[i] = word_at(page * WORDS + i);
        sum += words[i];
    }
    words[WORDS - 1] = page - sum;
}

static void fill_pages(size_t mebibytes)
{
    allocate_pages(mebibytes * (MIB / PAGE));
    for (size_t page = 0; page < pages; page++)
        fill_page(page);
    end_phase("fill");
}

/* A rewrite keeps the sum and changes what later visits add to the digest. */
static uint64_t visit(uint64_t digest, size_t page, bool rewrite)
{
    uint64_t *words = data + page * WORDS;
    uint64_t sum = 0;
    for (size_t i = 0; i < WORDS; i++)
        sum += words[i];
    CHECK_EQ(sum, page);
    for (size_t i = 0; rewrite && i < WORDS; i += 2) {
        words[i]++;
        words[i + 1]--;
    }
    return combine(digest, words[0]);
}

static uint64_t three_passes(size_t mebibytes, size_t step)
{
    uint64_t digest = 0;
    fill_pages(mebibytes);
    for (int pass = 0; pass < 3; pass++)
        for (size_t page = 0; page < pages; page += step)
            digest = visit(digest, page, step == 1 && pass == 1);
    print_count("pages", 3 * ((pages + step - 1) / step));
    return digest;
}

static uint64_t forward(size_t mebibytes)
{
    return three_passes(mebibytes, 1);
}

static uint64_t stride(size_t mebibytes)
{
    return three_passes(mebibytes, 7);
}

static uint64_t backward(size_t mebibytes)
{
    uint64_t digest = 0;
    fill_pages(mebibytes);
    for (int pass = 0; pass < 2; pass++)
        for (size_t page = pages; page-- > 0;)
            digest = visit(digest, page, false);
    return digest;
}

/* Half as many visits as there are pages, a quarter of them rewriting. */
static uint64_t uniform(size_t mebibytes)
{
    uint64_t digest = 0;
    uint64_t seed = 1;
    fill_pages(mebibytes);
    for (size_t i = 0; i < pages / 2; i++)
        digest = visit(digest, random_next(&seed) % pages, i % 4 == 0);
    return digest;
}

/* A million visits for each GiB. One page in every ten is hot, and they get 90% of the visits. */
static uint64_t hot(size_t mebibytes)
{
    uint64_t digest = 0;
    uint64_t seed = 1;
    fill_pages(mebibytes);
    for (size_t i = 0; i < mebibytes * 1000000 / 1024; i++) {
        size_t page = random_next(&seed) % pages;
        if (random_next(&seed) % 10 != 0) {
            uint64_t ten = page % (pages / 10);
            page = ten * 10;
            page += random_next(&ten) % 10;
        }
        digest = visit(digest, page, false);
    }
    return digest;
}

/* One page in every four is hot, and they get 99% of the visits, a quarter of which write. It stops
 * after four visits for each page, or when its time is up. */
static uint64_t quarter(size_t mebibytes)
{
    const double most_seconds = 20;
    uint64_t seed = 1;
    size_t visits = 0;
    fill_pages(mebibytes);
    while (visits < 4 * pages && seconds_now() - phase_start < most_seconds) {
        for (const size_t end = visits + 256; visits < end; visits++) {
            size_t page = random_next(&seed) % pages;
            if (random_next(&seed) % 100 != 0)
                page -= page % 4;
            const size_t index = page * WORDS + random_next(&seed) % (WORDS - 1);
            volatile uint64_t *const word = &data[index];
            CHECK_EQ(*word, word_at(index));
            if (visits % 4 == 0)
                *word = word_at(index);
        }
    }
    print_count("visits", visits);
    return pages;
}

/* Fills about 1.25 times `count` pages, strewn over four times as many, for a cap that holds
 * `count`. Then it goes over them again, and times the visits to those that are absent. */
static uint64_t resident(size_t count)
{
    const size_t draws = count / 2 * 3;
    const size_t timed = 20000;
    allocate_pages(4 * count);
    uint64_t seed = 1;
    for (size_t i = 0; i < draws; i++)
        fill_page(random_next(&seed) % pages);
    print_count("resident", resident_pages(data, pages * PAGE));
    double seconds = 0;
    for (size_t faults = 0; faults < timed;) {
        const size_t before = faults;
        seed = 1;
        for (size_t i = 0; i < draws && faults < timed; i++) {
            const size_t page = random_next(&seed) % pages;
            if (resident_pages(data + page * WORDS, PAGE) != 0)
                continue;
            const double start = seconds_now();
            visit(0, page, false);
            seconds += seconds_now() - start;
            faults++;
        }
        if (faults == before)
            FAIL("no page is absent");
    }
    print_phase("faults", seconds);
    return pages;
}

/* The threads share out one fixed list of visits, so the digest does not depend on their number. */
static void *visit_share(void *argument)
{
    uint64_t *first_then_sum = argument;
    uint64_t sum = 0;
    for (uint64_t i = *first_then_sum; i < pages / 2; i += thread_count) {
        uint64_t seed = i;
        sum += visit(0, random_next(&seed) % pages, false);
    }
    *first_then_sum = sum;
    return NULL;
}

static uint64_t threads(size_t mebibytes)
{
    pthread_t thread[MAX_THREADS];
    uint64_t share[MAX_THREADS];
    uint64_t digest = 0;
    const size_t count = thread_count;
    fill_pages(mebibytes);
    for (size_t i = 0; i < count; i++) {
        share[i] = i;
        CHECK_EQ(pthread_create(&thread[i], NULL, visit_share, &share[i]), 0);
    }
    for (size_t i = 0; i < count; i++) {
        CHECK_EQ(pthread_join(thread[i], NULL), 0);
        digest += share[i];
    }
    return digest;
}

/* Replaces random blocks among many live ones: mostly small, one in a thousand large. */
static uint64_t churn(size_t mebibytes)
{
    static uint64_t *live[1 << 17];
    uint64_t digest = 0;
    uint64_t seed = 1;
    for (size_t i = 0; i < mebibytes * 8192; i++) {
        uint64_t choice = random_next(&seed);
        uint64_t **slot = &live[choice % (sizeof live / sizeof *live)];
        size_t size = 16 + (choice >> 32) % (i % 1000 == 0 ? 512 * KIB : 512);
        digest = combine(digest, *slot ? **slot : 0);
        free(*slot);
        *slot = malloc(size);
        CHECK(*slot);
        memset(*slot, 1, size);
        **slot = choice;
    }
    return digest;
}

/* The same scattered first touches, over the same span, cut into `count` blocks. */
static uint64_t regions(size_t count)
{
    enum {
        PLACES = 100000
    };
    static char *blocks[PLACES];
    const size_t spacing = 128 * KIB;
    if (PLACES % count != 0)
        FAIL("the number of regions must divide %d", PLACES);
    size_t places_each = PLACES / count;
    for (size_t i = 0; i < count; i++) {
        blocks[i] = calloc(places_each, spacing);
        CHECK(blocks[i]);
    }
    end_phase("allocate");
    uint64_t seed = 1;
    uint64_t digest = 0;
    for (size_t i = 0; i < PLACES / 2; i++) {
        size_t place = random_next(&seed) % PLACES;
        volatile char *block = blocks[place / places_each];
        digest = combine(digest, place + (uint64_t)block[place % places_each * spacing]);
    }
    return digest;
}

static uint64_t startup(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        pid_t child;
        CHECK_EQ(posix_spawn(&child, "/bin/true", NULL, NULL, (char *[]){"true", NULL}, environ),
                 0);
        CHECK_EQ(wait_for(child), 0);
    }
    return count;
}

static const struct {
    const char *name;
    uint64_t (*run)(size_t number);
} workloads[] = {
    {"forward", forward}, {"backward", backward}, {"stride", stride},     {"random", uniform},
    {"hot", hot},         {"threads", threads},   {"churn", churn},       {"regions", regions},
    {"startup", startup}, {"quarter", quarter},   {"resident", resident},
};

int main(int argc, char **argv)
{
    size_t number = argc > 2 ? strtoul(argv[2], NULL, 10) : 0;
    if (argc > 3)
        thread_count = strtoul(argv[3], NULL, 10);
    bool valid = number > 0 && thread_count > 0 && thread_count <= MAX_THREADS;
    for (size_t i = 0; valid && i < sizeof workloads / sizeof *workloads; i++) {
        if (strcmp(argv[1], workloads[i].name) == 0) {
            phase_start = seconds_now();
            uint64_t digest = workloads[i].run(number);
            end_phase("work");
            printf("%016lx\n", digest);
            return 0;
        }
    }
    (void)fputs("usage: patterns forward|backward|stride|random|hot|quarter|churn MIB\n"
                "       patterns threads MIB COUNT\n"
                "       patterns regions|resident|startup COUNT\n",
                stderr);
    return 2;
}
