/* phases contiguous|scattered LINES: a working set that is known and changes, in 256 MiB of memory.
 * Prints each phase's size, the pager's estimate at its end, and how fast pages were visited. */
#include <userswap.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/config.h"
#include "stats/stats.h"
#include "support/support.h"

#define PAGES (256 * MIB / PAGE)
#define LINES 64
#define PHASE_WINDOWS 2.5

static uint32_t order[256 * MIB / (4 * KIB)]; /* PAGES, at most */

static double phase_seconds(void)
{
    return PHASE_WINDOWS * (config.working_set_ns ? (double)config.working_set_ns / 1e9 : 1);
}

/* Returns how many visits there was time for. Each reads a byte from so many cache lines. */
static uint64_t visit(const volatile char *memory, const uint32_t *pages, size_t count,
                      size_t lines)
{
    uint64_t visits = 0;
    for (const double end = seconds_now() + phase_seconds(); seconds_now() < end; visits += count) {
        for (size_t i = 0; i < count; i++) {
            const volatile char *page = memory + pages[i] * PAGE;
            for (size_t line = i * lines; line < (i + 1) * lines; line++)
                CHECK_EQ(page[line % LINES * (PAGE / LINES)], 1);
        }
    }
    return visits;
}

int main(int argc, char **argv)
{
    static const struct {
        size_t start, size; /* MiB */
    } phases[] = {{0, 45}, {60, 150}, {230, 21}};
    const size_t lines = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    const bool scattered = lines && strcmp(argv[1], "scattered") == 0;
    if (lines == 0 || lines > LINES || (!scattered && strcmp(argv[1], "contiguous") != 0)) {
        (void)fputs("usage: phases contiguous|scattered LINES (1 to 64, read from each page)\n",
                    stderr);
        return 2;
    }
    uint64_t seed = 1;
    for (uint32_t page = 0; page < PAGES; page++) {
        const size_t other = scattered ? random_next(&seed) % (page + 1) : page;
        order[page] = order[other];
        order[other] = page;
    }
    char *memory = userswap_alloc(PAGES * PAGE);
    CHECK(memory);
    memset(memory, 1, PAGES * PAGE);
    for (size_t i = 0; i < sizeof phases / sizeof *phases; i++) {
        const uint64_t visits = visit(memory, order + phases[i].start * (MIB / PAGE),
                                      phases[i].size * (MIB / PAGE), lines);
        printf("%3zu MiB, estimated %5.1f; %.2f million visits a second\n", phases[i].size,
               (double)stats->working_set_bytes / MIB, (double)visits / phase_seconds() / 1e6);
    }
    return 0;
}
