#include "cli/report/curves.h"

#include <stdlib.h>

#include "cli/common/cli.h"
#include "cli/sim/input.h"
#include "cli/sim/progress.h"
#include "os/os.h"

/* A longer trace is thinned by page, and memory is scaled down to match. */
#define ENOUGH_REFERENCES 200000
#define FEWEST_SAMPLED_FRAMES 128

/* The advice is the least memory that avoids this share of the faults that can be avoided. */
#define ADVISED_GAIN 0.9

/* Another policy must save this much to be worth leaving FIFO, whose hits are free. */
#define WORTHWHILE 0.85
#define SOFT_FAULT_WEIGHT 0.25

/* How the pager behaves in fast mode, in pages. */
enum {
    DENSE_PAGES = 16,
    LORM_FOR_CHUNKS = 8 * CHUNK_PAGES,
};

struct quantity curves_size_text(const struct references *references, uint32_t frames)
{
    uint64_t amount = frames * references->page_bytes / 1024;
    const char *unit = "KMGT";
    for (; amount % 1024 == 0 && unit[1]; unit++)
        amount /= 1024;
    struct quantity quantity;
    snprintf(quantity.text, sizeof quantity.text, "%llu%c", (unsigned long long)amount, *unit);
    return quantity;
}

/* The next number above `frames` that has at most `bits` significant bits. */
static uint64_t next_round_size(uint64_t frames, unsigned bits)
{
    uint64_t unit = 1;
    while (frames / unit >> bits)
        unit *= 2;
    return align_down(frames, unit) + unit;
}

/* As fine a ladder as fits; with one bit it doubles, and 32 steps reach any size. */
static void choose_sizes(struct curves *curves, uint64_t least, uint64_t most)
{
    for (unsigned bits = 5; bits > 0; bits--) {
        curves->sizes[0] = (uint32_t)least;
        size_t count = 1;
        for (; count < CURVE_POINTS && curves->sizes[count - 1] < most; count++)
            curves->sizes[count] = (uint32_t)next_round_size(curves->sizes[count - 1], bits);
        curves->size_count = count;
        if (curves->sizes[count - 1] >= most)
            return;
    }
}

/* In fast mode the pager is spared its buffers and batches only if nothing is ever evicted. */
static bool holds_everything(const struct references *references, uint32_t frames)
{
    return frames >= references->peak_live + (references->recording.fast ? CHUNK_PAGES : 0);
}

static uint32_t usable_frames(const struct references *references, uint32_t frames)
{
    return references->recording.fast && !holds_everything(references, frames)
               ? frames - frames / 16
               : frames;
}

/* With memory to spare, fast mode fills a chunk once a few of its pages are in use, which it could
 * not do in the recorded run. */
static double faults_with_room_to_spare(const struct references *references)
{
    uint16_t *const in_use = cli_zeroed(TRACE_PAGE_LIMIT / CHUNK_PAGES, sizeof *in_use);
    uint32_t ids_met[2] = {0};
    double faults = 0;
    for (uint32_t i = 0; i < references->length; i++) {
        const page_t id = reference_id(references->items[i]);
        uint16_t *const pages = &in_use[references->pages[id] / CHUNK_PAGES];
        if (reference_use(references->items[i]) == USE_FREE) {
            *pages = (uint16_t)(*pages - (*pages > 0));
        } else if (id / 2 == ids_met[id % 2]) {
            ids_met[id % 2]++;
            if (*pages <= DENSE_PAGES)
                faults += *pages < DENSE_PAGES ? references_weight(references, i) : 1;
            *pages = (uint16_t)MIN(*pages + 1U, CHUNK_PAGES);
        }
    }
    free(in_use);
    return faults;
}

static void simulate_size(struct curves *curves, const struct references *all,
                          const struct references *sample, size_t s)
{
    const uint32_t frames = MAX(usable_frames(all, curves->sizes[s]) / curves->sampling, 1);
    const struct recording *const recording = &all->recording;
    const double scale = (double)all->accesses / sample->accesses;
    const double loads = recording->faults ? (double)recording->pages_loaded : all->accesses;
    const double faults = recording->faults ? (double)recording->faults : all->accesses;
    double least_cost = 0;
    for (size_t p = 0; p < curves->policy_count; p++) {
        const struct outcome outcome = simulator_run(sample, simulator_policy(p), frames,
                                                     all->recorded ? SEE_WATCHED : SEE_ALL);
        curves->loads[p][s] = (double)outcome.faults * scale / loads;
        const double cost = outcome.run_faults + SOFT_FAULT_WEIGHT * (double)outcome.soft_faults;
        if (p == 0 || (p + 1 < curves->policy_count && cost < least_cost)) {
            least_cost = p == 0 ? WORTHWHILE * cost : cost;
            curves->best[s] = p;
            curves->faults[s] = outcome.run_faults * scale / faults;
        }
    }
    if (recording->fast && curves->sizes[s] >= LORM_FOR_CHUNKS &&
        holds_everything(all, curves->sizes[s]))
        curves->faults[s] = MIN(curves->faults[s], faults_with_room_to_spare(all) / faults);
}

static void simulate_all(struct curves *curves, const struct references *references)
{
    struct references sample = {0};
    curves->sampling = MAX(
        MIN(references->length / ENOUGH_REFERENCES, curves->sizes[0] / FEWEST_SAMPLED_FRAMES), 1);
    if (curves->sampling > 1)
        references_sample(&sample, references, curves->sampling);
    if (sample.accesses == 0)
        curves->sampling = 1;
    const struct references *const input = curves->sampling > 1 ? &sample : references;
    progress_begin("simulating", curves->policy_count * curves->size_count * input->length);
    for (size_t s = 0; s < curves->size_count; s++)
        simulate_size(curves, references, input, s);
    progress_end();
    references_release(&sample);
}

static void advise(struct curves *curves, const struct references *references)
{
    const size_t last = curves->size_count - 1;
    const double floor = curves->faults[last];
    const double start = references->recorded ? 1 : curves->faults[0];
    curves->already_enough = references->recorded && floor > ADVISED_GAIN;
    size_t s = 0;
    while (!curves->already_enough && s < last &&
           (curves->sizes[s] < input_trusted_frames(references) ||
            curves->faults[s] > start - ADVISED_GAIN * (start - floor)))
        s++;
    curves->advised = s;
}

void curves_compute(struct curves *curves, const struct references *references)
{
    const struct recording *const recording = &references->recording;
    *curves = (struct curves){0};
    while (simulator_policy(curves->policy_count))
        curves->policy_count++;
    const uint64_t all = references->peak_live;
    choose_sizes(curves, references->recorded ? input_least_frames(references) : all / 64 + 1,
                 recording->fast ? all + all / 8 : all);
    simulate_all(curves, references);
    advise(curves, references);
}
