/* Faults against the size of memory for every policy, and the advice that follows from them. */
#ifndef USERSWAP_CLI_REPORT_CURVES_H
#define USERSWAP_CLI_REPORT_CURVES_H

#include "cli/sim/simulator.h"

#define CURVE_POINTS 32
#define CURVE_POLICIES 16

/* Policies are in the order of simulator_policy, so fifo is first and opt is last. */
struct curves {
    size_t policy_count, size_count;
    uint32_t sizes[CURVE_POINTS]; /* frames, rising; after the first, sizes that are easy to type */
    /* Shares of the recorded run, or of a reference string's length. The two differ where a fault
     * brings in a run of pages. */
    double loads[CURVE_POLICIES][CURVE_POINTS];
    double faults[CURVE_POINTS]; /* of the best policy */
    size_t best[CURVE_POINTS];   /* the live policy to use at each size */
    uint32_t sampling;           /* one page in this many was simulated */
    size_t advised;              /* an index of `sizes` */
    bool already_enough;         /* more memory would spare the recorded run little */
};

void curves_compute(struct curves *curves, const struct references *references);

/* As USERSWAP_LORM takes it: "96M". */
struct quantity curves_size_text(const struct references *references, uint32_t frames);

#endif
