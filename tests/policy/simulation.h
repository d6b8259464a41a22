/* Input for the simulator, made by tests. */
#ifndef TESTS_POLICY_SIMULATION_H
#define TESTS_POLICY_SIMULATION_H

#include <string.h>

#include "cli/sim/readers.h"
#include "cli/sim/simulator.h"
#include "support/support.h"

static inline bool read_bytes(struct references *references, const void *bytes, size_t size,
                              const char *column)
{
    FILE *stream = fmemopen((void *)bytes, size, "r");
    CHECK(stream);
    const bool read = references_read(references, stream, column);
    CHECK_EQ(fclose(stream), 0);
    return read;
}

static inline void read_file(struct references *references, const char *path)
{
    FILE *stream = fopen(path, "r");
    if (!stream)
        FAIL("cannot open %s", path);
    if (!references_read(references, stream, NULL))
        FAIL("%s: %s", path, references->error);
    CHECK_EQ(fclose(stream), 0);
}

/* Mostly the first few of `pages`, in a window that drifts, with runs now and then. */
static inline uint64_t skewed_page(uint64_t *seed, uint64_t pages, uint64_t step)
{
    const uint64_t dice = random_next(seed);
    if (step / 16 % 8 == 7)
        return step % pages;
    return (random_next(seed) % (dice % pages + 1) + step / 256) % pages;
}

#endif
