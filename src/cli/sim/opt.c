/* Belady's optimum: evict the page whose next use is furthest away. No policy faults less. */
#include <stdlib.h>
#include <string.h>

#include "cli/common/cli.h"
#include "cli/sim/progress.h"
#include "cli/sim/simulator.h"
#include "os/os.h"

#define NEVER UINT32_MAX

const struct policy_class simulator_opt = {.name = "opt"};

struct frame {
    uint32_t next_use;
    page_t page;
    bool dirty;
};

/* The resident pages, furthest use at the top, which is index 1. */
struct heap {
    struct frame *frames;
    uint32_t length;
    uint32_t *places; /* each page's index, or 0 */
};

/* For each position, where its page is next read or written. */
static uint32_t *find_next_uses(const struct references *references)
{
    uint32_t *const next = cli_realloc(NULL, references->length, sizeof *next);
    uint32_t *const upcoming = cli_realloc(NULL, references->id_limit, sizeof *upcoming);
    memset(upcoming, 0xff, references->id_limit * sizeof *upcoming);
    for (uint32_t i = references->length; i-- > 0;) {
        const page_t page = reference_id(references->items[i]);
        next[i] = upcoming[page];
        upcoming[page] = reference_use(references->items[i]) == USE_FREE ? NEVER : i;
    }
    free(upcoming);
    return next;
}

static void place(const struct heap *heap, uint32_t at, struct frame frame)
{
    heap->frames[at] = frame;
    heap->places[frame.page] = at;
}

/* Puts a frame where it belongs, starting from a hole. */
static void settle(const struct heap *heap, uint32_t at, struct frame frame)
{
    for (; at > 1 && heap->frames[at / 2].next_use < frame.next_use; at /= 2)
        place(heap, at, heap->frames[at / 2]);
    for (uint32_t child = 2 * at; child <= heap->length; at = child, child *= 2) {
        child +=
            child < heap->length && heap->frames[child + 1].next_use > heap->frames[child].next_use;
        if (heap->frames[child].next_use <= frame.next_use)
            break;
        place(heap, at, heap->frames[child]);
    }
    place(heap, at, frame);
}

/* Returns the hole for a new page. */
static uint32_t make_room(struct heap *heap, uint32_t frames, struct outcome *outcome)
{
    if (heap->length < frames)
        return ++heap->length;
    outcome->write_backs += heap->frames[1].dirty;
    heap->places[heap->frames[1].page] = 0;
    return 1;
}

struct outcome opt_run(const struct references *references, uint32_t frames)
{
    struct outcome outcome = {0};
    uint32_t *const next = find_next_uses(references);
    struct heap heap = {
        .frames = cli_zeroed((size_t)MIN(frames, references->distinct) + 1, sizeof(struct frame)),
        .places = cli_zeroed(references->id_limit, sizeof(uint32_t)),
    };
    for (uint32_t i = 0; i < references->length; i++) {
        const enum use use = reference_use(references->items[i]);
        const page_t page = reference_id(references->items[i]);
        const uint32_t at = heap.places[page];
        const bool dirty = use == USE_WRITE || (at && heap.frames[at].dirty);
        /* A freed page is never used again, so it is as good as an empty frame. */
        if (use == USE_FREE) {
            heap.frames[at].dirty = false;
        } else {
            outcome.faults += at == 0;
            settle(&heap, at ? at : make_room(&heap, frames, &outcome),
                   (struct frame){next[i], page, dirty});
        }
        if ((i + 1) % SIMULATOR_STRIDE == 0)
            progress_advance(SIMULATOR_STRIDE);
    }
    progress_advance(references->length % SIMULATOR_STRIDE);
    free(heap.frames);
    free(heap.places);
    free(next);
    return outcome;
}
