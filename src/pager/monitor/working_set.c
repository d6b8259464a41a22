#include "pager/monitor/working_set.h"

#include "base/config.h"
#include "pager/page/barrier.h"
#include "pager/page/mappings.h"
#include "pager/page/room.h"
#include "stats/stats.h"
#include "stats/trace.h"

enum {
    INTERVALS = 3, /* K */
    HISTORY = (1 << INTERVALS) - 1,
    SEEN = 1 << 6,   /* in this interval */
    LOADED = 1 << 7, /* likewise */

    NS_FOR_EACH_SOFT_FAULT = 2000000, /* of an interval; one costs a few hundredths of this */
    FEWEST_SOFT_FAULTS = 64,
    MOST_HIDDEN = 2048, /* each costs the kernel two mappings */
    MOST_VISITED = 16384,
    PROBE_BITS = 4, /* one huge page in 16 is split, or in 32 while those are used in full */
    FEWEST_IN_PROBES = 32,
};

/* How a chunk is watched; kept in its first page's history. */
enum watch {
    WATCH_UNDECIDED = 0,   /* small pages, or a huge one that has just come in */
    WATCH_WHOLE = 1 << 4,  /* a huge page, hidden and opened as one */
    WATCH_SAMPLE = 2 << 4, /* was a huge page, and is sampled like small ones */
    WATCH_PROBE = 3 << 4,  /* likewise but more densely, to stand for those that stay whole */
    WATCH_BITS = 3 << 4,
};

/* Level n samples one page of every aligned 2^n, and holds every coarser level's pages. */
struct level {
    unsigned pages;
    unsigned in_probes; /* at most CHUNK_BITS */
};

/* What a round found. Arrays go by the age of the last reference, in intervals. */
struct tally {
    uint64_t small[INTERVALS]; /* in pages of all memory */
    uint64_t whole[INTERVALS]; /* likewise, as if every page of such a chunk were in use */
    uint64_t probes_seen;      /* in pages of the probes, as are the rest */
    uint64_t typical, typical_in_use;
};

/* All the helper thread's. */
static struct level levels[INTERVALS + 1]; /* of the latest rounds, newest first */
static struct tally last;
static bool wants_probe; /* none lay among the huge pages in use */
static uint64_t due_ns;

static _Atomic bool policy_watches;

static _Atomic uint8_t *history_of(page_t page)
{
    return &chunk_of(page)->history[page_index(page)];
}

static enum watch watch_of(page_t page)
{
    return (enum watch)(*history_of(chunk_start(page)) & WATCH_BITS);
}

void working_set_note(page_t page, uint32_t count, bool loaded)
{
    _Atomic uint8_t *const history = history_of(page);
    if (loaded && count == CHUNK_PAGES) /* a new huge page */
        *history &= (uint8_t)~WATCH_BITS;
    /* A bit that races with a round falls into one interval or the other, or at worst is lost. */
    for (uint32_t i = 0; i < count; i++)
        atomic_store_explicit(&history[i], (uint8_t)(history[i] | SEEN | (loaded ? LOADED : 0)),
                              memory_order_relaxed);
}

void working_set_forget(page_t page, uint32_t count)
{
    _Atomic uint8_t *const history = history_of(page);
    for (uint32_t i = 0; i < count; i++)
        atomic_store_explicit(&history[i], 0, memory_order_relaxed);
}

void working_set_policy_changed(const struct policy_class *class)
{
    policy_watches = class->touch != NULL;
}

bool working_set_watches_whole(page_t page)
{
    return watch_of(page) == WATCH_WHOLE;
}

/* The sampled page of the block around `page`. Each halving is decided by a hash, so that no stride
 * of the program's falls in step with the sample. */
static page_t sample_near(page_t page, unsigned level)
{
    page_t block = page >> level;
    for (; level > 0; level--) {
        uint64_t hash = ((uint64_t)block << 5 | level) * UINT64_C(0x9e3779b97f4a7c15);
        hash = (hash ^ hash >> 29) * UINT64_C(0xd1342543de82ef95);
        block = 2 * block + (page_t)(hash >> 63);
    }
    return block;
}

static bool chunk_is_sampled(page_t first, unsigned level)
{
    return level <= CHUNK_BITS || chunk_start(sample_near(first, level)) == first;
}

/* The level of the pages within a sampled chunk. */
static unsigned inner_level(struct level level, enum watch watch)
{
    return watch == WATCH_PROBE ? level.in_probes : MIN(level.pages, CHUNK_BITS);
}

/* The sample that has been watched without a break since the interval of this age. */
static struct level level_since(unsigned age)
{
    struct level level = levels[0];
    for (unsigned i = 1; i <= age + 1; i++)
        level = (struct level){MAX(level.pages, levels[i].pages),
                               MAX(level.in_probes, levels[i].in_probes)};
    return level;
}

/* Returns whether all the pages are hidden. They must be alike, so that one call does it. */
static bool hide(page_t page, uint32_t count)
{
    const page_state state = *state_of(page) & PAGE_SETTLED;
    if ((state & (PAGE_HELD | PAGE_RESIDENT | PAGE_HIDDEN)) != PAGE_RESIDENT)
        return state & PAGE_HIDDEN && pages_alike(page, page + count, PAGE_HIDDEN) == count;
    uint32_t claimed = 0;
    while (claimed < count && page_try_claim(page + claimed, PAGE_SETTLED | PAGE_PINS, state))
        claimed++;
    if (claimed < count) {
        pages_release(page, claimed, state);
        return false;
    }
    mappings_note_split();
    return pages_hide(page, count, state);
}

/* Of one chunk. */
struct reading {
    uint32_t pages[INTERVALS]; /* by the age of their last reference */
    bool loaded;
};

/* Ends the interval for a chunk's sample. */
static struct reading shift_histories(page_t first, enum watch watch)
{
    const unsigned now = inner_level(levels[0], watch);
    struct reading reading = {0};
    for (page_t at = first; at < chunk_end(first); at += 1U << now) {
        const page_t page = sample_near(at, now);
        const unsigned bits = atomic_fetch_and(history_of(page), WATCH_BITS);
        const page_state state = *state_of(page);
        /* What is pinned or locked cannot be watched, and cannot be done without either. */
        const bool seen = (bits & SEEN) || ((state & PAGE_RESIDENT) && (state & PAGE_FIXED));
        const unsigned history = (bits << 1 | seen) & HISTORY;
        if (history == 0)
            continue;
        const unsigned age = (unsigned)__builtin_ctz(history);
        const struct level level = level_since(age);
        const unsigned inner = inner_level(level, watch);
        if (!chunk_is_sampled(first, level.pages) || sample_near(page, inner) != page)
            continue; /* its bits are from before it joined the sample */
        *history_of(page) |= (uint8_t)history;
        reading.pages[age] += 1U << inner;
        reading.loaded |= (bits & LOADED) != 0;
    }
    return reading;
}

static uint64_t share_in_use(uint64_t amount, const struct tally *tally)
{
    return tally->typical ? amount * tally->typical_in_use / tally->typical : amount;
}

/* Judging by one page, which speaks for all only in a chunk that is watched whole. */
static bool seems_in_use(page_t first)
{
    return chunk_find(first) && (*history_of(sample_near(first, CHUNK_BITS)) & (SEEN | HISTORY));
}

static bool used_in_full(void)
{
    return share_in_use(8, &last) >= 7;
}

static bool is_idle(page_t first)
{
    return !seems_in_use(first) &&
           (used_in_full() || !chunk_find(first) || watch_of(first) == WATCH_WHOLE);
}

/* In a sample coarser than chunks, neighbours are not watched, and edges matter little. */
static bool at_an_edge(page_t first)
{
    return levels[0].pages <= CHUNK_BITS &&
           (is_idle(first - CHUNK_PAGES) || is_idle(first + CHUNK_PAGES));
}

static bool is_typical(page_t first, bool in_use)
{
    if (in_use || levels[0].pages > CHUNK_BITS)
        return in_use && !at_an_edge(first);
    return seems_in_use(first - CHUNK_PAGES) && seems_in_use(first + CHUNK_PAGES);
}

static enum watch choose_watch(page_t first, enum watch watch, struct reading reading)
{
    if (!chunk_of(first)->huge)
        return WATCH_UNDECIDED;
    if (watch == WATCH_SAMPLE || watch == WATCH_PROBE)
        return watch;
    if (watch == WATCH_WHOLE && !reading.pages[0]) /* it is still hidden */
        return WATCH_WHOLE;
    /* A policy that watches references splits huge pages anyway, and wants the truth. */
    if (policy_watches)
        return WATCH_SAMPLE;
    if (chunk_is_sampled(first, MAX(levels[0].pages, CHUNK_BITS) + PROBE_BITS + used_in_full()))
        return WATCH_PROBE;
    if (watch == WATCH_UNDECIDED)
        return WATCH_WHOLE;
    /* At the edge of what is in use, any part of a chunk may be. */
    if (at_an_edge(first))
        return WATCH_SAMPLE;
    const bool promote = wants_probe;
    wants_probe = false;
    return promote ? WATCH_PROBE : WATCH_WHOLE;
}

static void set_watch(page_t first, enum watch watch)
{
    if (watch == watch_of(first))
        return;
    /* A chunk's history is that of its pages only if chunks are used in full. */
    const uint8_t history =
        used_in_full() ? *history_of(sample_near(first, CHUNK_BITS)) & (SEEN | HISTORY) : 0;
    for (page_t page = first; watch == WATCH_PROBE && page < chunk_end(first); page++)
        atomic_store_explicit(history_of(page), history, memory_order_relaxed);
    *history_of(first) = (uint8_t)((*history_of(first) & ~(unsigned)WATCH_BITS) | watch);
}

static void watch_again(page_t first, enum watch watch)
{
    set_watch(first, watch);
    if (watch == WATCH_WHOLE && hide(first, CHUNK_PAGES))
        return;
    if (watch == WATCH_WHOLE)
        set_watch(first, WATCH_SAMPLE);
    const unsigned level = inner_level(levels[0], watch);
    for (page_t at = first; at < chunk_end(first); at += 1U << level)
        hide(sample_near(at, level), 1);
}

static void visit_chunk(page_t first, struct tally *tally)
{
    const enum watch watch = watch_of(first);
    const struct reading reading = shift_histories(first, watch);
    uint64_t *const sums = watch == WATCH_WHOLE ? tally->whole : tally->small;
    uint32_t in_use = 0;
    for (unsigned age = 0; age < INTERVALS; age++) {
        const unsigned level = level_since(age).pages;
        sums[age] += (uint64_t)reading.pages[age] << (level - MIN(level, CHUNK_BITS));
        in_use += reading.pages[age];
    }
    tally->probes_seen += watch == WATCH_PROBE ? reading.pages[0] : 0;
    if (watch == WATCH_PROBE && is_typical(first, in_use > 0)) {
        tally->typical += CHUNK_PAGES;
        tally->typical_in_use += in_use;
    }
    /* Pages that stream through are gone by the next round. */
    if (!reading.loaded || !chunk_of(first)->huge)
        watch_again(first, choose_watch(first, watch, reading));
}

static struct level choose_level(uint64_t interval_ns)
{
    const uint64_t soft_faults = MAX(interval_ns / NS_FOR_EACH_SOFT_FAULT, FEWEST_SOFT_FAULTS);
    uint64_t span = 0;
    for (page_t page = 0; (page = chunk_next(page, ARENA_PAGES)) < ARENA_PAGES; page += CHUNK_PAGES)
        span += CHUNK_PAGES;
    unsigned level = 0;
    const uint64_t seen = last.small[0] + share_in_use(last.whole[0], &last);
    while (seen >> level > soft_faults || last.whole[0] >> MAX(level, CHUNK_BITS) > soft_faults ||
           room.used >> level > MOST_HIDDEN || span >> level > MOST_VISITED)
        level++;
    /* The fuller the probes are, the fewer pages it takes to say so. */
    const uint64_t in_probes =
        MAX(soft_faults - share_in_use(soft_faults, &last), FEWEST_IN_PROBES);
    const uint64_t probed = room.used >> (PROBE_BITS + level - MIN(level, CHUNK_BITS));
    unsigned inner = 0;
    while (inner < CHUNK_BITS &&
           (last.probes_seen >> inner > in_probes || probed >> inner > MOST_HIDDEN))
        inner++;
    return (struct level){level, inner};
}

static void sample_round(uint64_t interval_ns)
{
    for (size_t i = INTERVALS; i > 0; i--)
        levels[i] = levels[i - 1];
    levels[0] = choose_level(interval_ns);
    const bool wanted_probe = wants_probe;
    struct tally tally = {0};
    for (page_t at = 0; (at = chunk_next(at, ARENA_PAGES)) < ARENA_PAGES; at += CHUNK_PAGES) {
        if (chunk_is_sampled(at, levels[0].pages))
            visit_chunk(at, &tally);
    }
    last = tally;
    wants_probe = tally.whole[0] && !tally.typical && wants_probe == wanted_probe;
    uint64_t pages = 0;
    for (unsigned age = 0; age < INTERVALS; age++)
        pages += tally.small[age] + share_in_use(tally.whole[age], &tally);
    stats->working_set_bytes = pages * PAGE_BYTES;
    stats_raise(&stats->peak_working_set_bytes, stats->working_set_bytes);
}

uint64_t working_set_sample(uint64_t now_ns)
{
    const uint64_t interval_ns = config.working_set_ns / INTERVALS;
    if (due_ns > now_ns)
        return due_ns - now_ns;
    if (due_ns != 0) {
        barrier_enter_blocked();
        sample_round(interval_ns);
        trace_sample();
        barrier_leave_blocked();
    }
    due_ns = now_ns + interval_ns;
    return interval_ns;
}
