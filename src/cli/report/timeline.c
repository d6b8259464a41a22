#include "cli/report/timeline.h"

#include <stdlib.h>

#include "cli/common/cli.h"
#include "os/os.h"

static double bytes_of(const struct references *references, uint64_t pages)
{
    return (double)(pages * references->page_bytes);
}

/* Fills in the gauges, and where in the references each bin ends. */
static void follow_moments(struct timeline *timeline, const struct references *references,
                           uint32_t ends[TIME_BINS])
{
    const struct recording *const recording = &references->recording;
    const struct moment *const last = &recording->moments[recording->moment_count - 1];
    const struct moment *now = recording->moments;
    uint64_t faults_before = 0;
    timeline->duration = (double)MAX(last->time_us, 1) / 1e6;
    for (size_t bin = 0; bin < timeline->bins; bin++) {
        while (now < last && now[1].time_us <= last->time_us * (bin + 1) / timeline->bins)
            now++;
        ends[bin] = now->position;
        timeline->resident[bin] = bytes_of(references, now->resident_pages);
        timeline->swapped[bin] =
            bytes_of(references, now->live_pages - MIN(now->live_pages, now->resident_pages));
        timeline->lorm[bin] = bytes_of(references, now->lorm_pages);
        timeline->estimated[bin] = bytes_of(references, now->working_pages);
        timeline->has_estimate |= now->working_pages > 0;
        timeline->fault_rate[bin] =
            (double)(now->faults - faults_before) * (double)timeline->bins / timeline->duration;
        faults_before = now->faults;
    }
}

static int compare_pages(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static void choose_rows(struct timeline *timeline, const struct references *references)
{
    uint64_t *const pages = cli_realloc(NULL, references->distinct, sizeof *pages);
    size_t count = 0, unique = 0;
    for (page_t id = 0; id < references->id_limit; id++) {
        if (id / 2 < references->ids_given[id % 2])
            pages[count++] = references->pages[id];
    }
    qsort(pages, count, sizeof *pages, compare_pages);
    for (size_t i = 0; i < count; i++) {
        if (unique == 0 || pages[i] != pages[unique - 1])
            pages[unique++] = pages[i];
    }
    timeline->rows = MIN(unique, ADDRESS_BINS);
    for (size_t row = 0; row < timeline->rows; row++)
        timeline->row_pages[row] = pages[row * unique / timeline->rows];
    free(pages);
}

static size_t row_of(const struct timeline *timeline, uint64_t page)
{
    size_t low = 0;
    for (size_t high = timeline->rows; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        *(timeline->row_pages[middle] <= page ? &low : &high) = middle;
    }
    return low;
}

static void follow_references(struct timeline *timeline, const struct references *references,
                              const uint32_t ends[TIME_BINS])
{
    _Static_assert(TIME_BINS + WINDOW_BINS <= UINT8_MAX, "a bin fits in a byte");
    uint8_t *const counted_until = cli_zeroed(references->id_limit, 1);
    uint32_t i = 0;
    for (size_t bin = 0; bin < timeline->bins; bin++) {
        for (; i < ends[bin]; i++) {
            const page_t id = reference_id(references->items[i]);
            if (reference_use(references->items[i]) == USE_FREE)
                continue;
            timeline->heat[row_of(timeline, references->pages[id])][bin]++;
            const size_t until = MIN(bin + WINDOW_BINS, timeline->bins);
            for (size_t later = MAX(bin, counted_until[id]); later < until; later++)
                timeline->touched[later] += bytes_of(references, 1);
            counted_until[id] = (uint8_t)until;
        }
    }
    free(counted_until);
}

void timeline_compute(struct timeline *timeline, const struct references *references)
{
    uint32_t ends[TIME_BINS] = {0};
    const size_t steps =
        references->recorded ? references->recording.moment_count : references->length;
    *timeline = (struct timeline){.duration = references->length};
    timeline->bins = MIN(steps, TIME_BINS);
    if (references->recorded)
        follow_moments(timeline, references, ends);
    for (size_t bin = 0; bin < timeline->bins; bin++) {
        timeline->times[bin] = timeline->duration * (double)(bin + 1) / (double)timeline->bins;
        if (!references->recorded)
            ends[bin] = (uint32_t)(references->length * (bin + 1) / timeline->bins);
    }
    choose_rows(timeline, references);
    follow_references(timeline, references, ends);
}
