#include "pager/fetch/stream.h"

#include <stdlib.h>

#include "base/odds.h"
#include "pager/page/carrier.h"
#include "pager/page/room.h"
#include "stats/stats.h"

enum {
    GUESSES = 16,
    STREAMS = 32,
    LONGEST_STRIDE = 16, /* beyond this, reading the pages in between costs more than it saves */
    FIRST_WINDOW = 16,
    GROWTH = 4,
    WARY_ONE_IN =
        4, /* of the pages that a stream has passed, it may risk while read-ahead does not pay */
    LONGEST_SKIP = 8 * CHUNK_PAGES, /* over pages that were resident already */
    LONGEST_LEAP = 4096,            /* a longer stride that is still followed, page by page */
    FIRST_LEAPS = 8,
    MOST_LEAPS = 64, /* read in one batch, each costs a tenth of a read on its own */
    BURST = 16,      /* scattered faults in one chunk */
    KNOCK_ON = 4, /* pages that one of a scan displaces, as each that returns displaces another */
    RECENT = 64,  /* stream faults */
    ODDS = 8,     /* against a fault having continued a stream by chance */
    MEMORY_PAGES = 64 * CHUNK_PAGES, /* of read-ahead, that the verdict on it rests on */
    PROBE_PAGES = 8,                 /* that a burst leaves out, to see whether they are wanted */
    MEMORY_PROBES = 32 * PROBE_PAGES,
    PROBE_EVERY = 4,  /* bursts, while those pay */
    RETRY_EVERY = 64, /* chances for one, while they do not */
};

/* For a guess that is used up: as far beyond the arena as, wrapping round, it is before it. */
#define FAR_FROM_ANY_PAGE (ARENA_PAGES + ARENA_PAGES / 2)

/* One or two faults that may be the start of a stream. */
struct guess {
    page_t page;
    int32_t step; /* from the fault before, or 0 */
};

struct stream {
    int32_t direction; /* 0: unused */
    page_t edge;       /* the last page brought in, in that direction */
    page_t start;
    uint32_t stride, size, depth;
    uint32_t passed;         /* pages, from its start to the edge */
    uint32_t fetched;        /* what the last window read beyond the faulting page */
    uint32_t risked;         /* likewise, with the windows ahead of it */
    uint32_t scattered_then; /* scattered_faults at its last use */
    uint64_t used_at;
};

static struct lock lock = {.rank = LOCK_STREAMS}; /* guards all below */
static struct guess guesses[GUESSES];
static uint32_t next_guess;
static struct stream streams[STREAMS] BULKY;
static uint64_t now;
static uint32_t scattered_faults;
static uint32_t displaced; /* pages that scans have pushed out, and bursts not yet brought back */
static uint32_t displaced_at; /* scattered_faults when that last changed */

/* A stream that reaches the end of a window has used it. One that ends has wasted the rest. */
static struct odds stream_odds;
static struct odds probe_odds;
static uint32_t burst_chances;

static bool streams_pay(void)
{
    return odds_at_least(&stream_odds, 7, 8);
}

static void end_stream(struct stream *stream)
{
    odds_add(&stream_odds, 0, stream->risked, MEMORY_PAGES);
    stats->wasted_read_ahead_pages += stream->risked;
    *stream = (struct stream){0};
}

static uint32_t count_stored(struct window window)
{
    uint32_t count = 0;
    for (page_t page = window.start; page < window.end; page += window.skip + 1)
        count += chunk_find(page) && !(*state_of(page) & PAGE_RESIDENT) && page_is_stored(page);
    return count;
}

static bool is_resident(page_t page)
{
    return page_peek(page) & PAGE_RESIDENT;
}

static bool continues(const struct stream *stream, page_t page)
{
    const int32_t distance = (int32_t)(page - stream->edge) * stream->direction;
    if (stream->stride > LONGEST_STRIDE)
        return distance > 0 && (uint32_t)distance % stream->stride == 0 &&
               (uint32_t)distance / stream->stride <= stream->size;
    if (distance <= 0 || distance > LONGEST_SKIP)
        return false;
    if ((uint32_t)distance <= stream->stride + stream->size / 8)
        return true;
    const page_t step = (page_t)stream->direction;
    for (page_t at = stream->edge + step; (page - at) * step > stream->stride; at += step) {
        if (!is_resident(at))
            return false;
    }
    return true;
}

/* Of many scattered faults, some land just beyond a stream's edge by chance. They are spread over
 * about a LORM of pages or more, or they would not be faults. */
static bool may_be_chance(const struct stream *stream, page_t page)
{
    const uint32_t distance = (page - stream->edge) * (uint32_t)stream->direction;
    const uint32_t target = stream->stride > LONGEST_STRIDE
                                ? distance / stream->stride
                                : MIN(distance, stream->stride + stream->size / 8);
    return (uint64_t)(scattered_faults - stream->scattered_then) * target * ODDS > room.allowance;
}

/* Returns false if the stream has ended. */
static bool resize(struct stream *stream, page_t page, bool fresh)
{
    const bool by_chance = may_be_chance(stream, page);
    if (by_chance && stream->size <= FIRST_WINDOW) {
        end_stream(stream);
        return false;
    }
    const uint32_t used = by_chance ? 0 : stream->fetched;
    odds_add(&stream_odds, used, stream->fetched - used, MEMORY_PAGES);
    stats->wasted_read_ahead_pages += stream->fetched - used;
    if (stream->size == CHUNK_PAGES && used != 0) {
        displaced = MIN(displaced + KNOCK_ON * used, room.allowance);
        displaced_at = scattered_faults;
    }
    stream->passed =
        by_chance ? 0 : MIN(stream->passed + MAX(stream->size, stream->stride), MEMORY_PAGES);
    if (by_chance)
        stream->size = MAX(stream->size / GROWTH, FIRST_WINDOW);
    else if (fresh || streams_pay())
        stream->size *= fresh ? GROWTH * GROWTH : GROWTH;
    else
        stream->size = MAX(stream->size, stream->passed / WARY_ONE_IN);
    return true;
}

/* A stride of between one page and two lands now on the next page, and now on the one after. */
static bool is_same_step(int32_t a, int32_t b)
{
    return a == b || (labs(a) <= 2 && (a == 2 * b || b == 2 * a));
}

/* Three faults at equal steps make a stream. Returns that step, or 0. */
static int32_t confirm_guess(page_t page)
{
    for (struct guess *guess = guesses; guess < guesses + GUESSES; guess++) {
        const int32_t step = (int32_t)(page - guess->page);
        if (step == 0 || (step != guess->step && labs(step) > LONGEST_STRIDE))
            continue;
        const bool repeats = is_same_step(step, guess->step);
        *guess = (struct guess){repeats ? FAR_FROM_ANY_PAGE : page, step};
        return repeats ? step : 0;
    }
    const int32_t leap = (int32_t)(page - guesses[next_guess++ % GUESSES].page);
    guesses[next_guess % GUESSES] = (struct guess){page, labs(leap) <= LONGEST_LEAP ? leap : 0};
    return 0;
}

static struct stream *find_stream(page_t page, bool fresh)
{
    struct stream *oldest = streams;
    for (struct stream *stream = streams; stream < streams + STREAMS; stream++) {
        if (continues(stream, page) && resize(stream, page, fresh))
            return stream;
        if (stream->used_at < oldest->used_at)
            oldest = stream;
    }
    const int32_t step = confirm_guess(page);
    if (step == 0)
        return NULL;
    const uint32_t stride = (uint32_t)abs(step);
    const uint32_t wide = fresh || streams_pay() ? MAX(FIRST_WINDOW, 4 * stride) : 1;
    const uint32_t size = stride > LONGEST_STRIDE ? FIRST_LEAPS : wide;
    end_stream(oldest);
    *oldest = (struct stream){
        .direction = step > 0 ? 1 : -1, .start = page, .stride = stride, .size = size};
    return oldest;
}

static uint32_t active_streams(void)
{
    uint32_t count = 0;
    for (const struct stream *stream = streams; stream < streams + STREAMS; stream++)
        count += stream->direction != 0 && now - stream->used_at < RECENT;
    return MAX(count, 1);
}

/* Up to `size` pages from this one in the stream's direction, within its chunk. */
static struct window window_from(const struct stream *stream, page_t page)
{
    if (stream->size == CHUNK_PAGES)
        return window_of(chunk_start(page), chunk_end(page));
    if (stream->direction > 0)
        return window_of(page, MIN(page + stream->size, chunk_end(page)));
    return window_of(page + 1 - MIN(stream->size, page_index(page) + 1), page + 1);
}

static page_t far_edge(const struct stream *stream, struct window window)
{
    return stream->direction > 0 ? window.end - 1 : window.start;
}

/* Only the pages that a long stride lands on, and only to save reads. */
static struct window leap(struct stream *stream, page_t page, bool fresh)
{
    stream->used_at = ++now;
    stream->size = MIN(stream->size, MIN(MOST_LEAPS, carrier_unit()));
    const uint32_t space = stream->direction > 0 ? ARENA_PAGES - 1 - page : page;
    const uint32_t reach =
        fresh ? 0 : MIN(stream->size - 1, space / stream->stride) * stream->stride;
    stream->edge = stream->direction > 0 ? page + reach : page - reach;
    return (struct window){MIN(page, stream->edge), MAX(page, stream->edge) + 1,
                           stream->stride - 1};
}

static void advance(struct stream *stream, page_t page, bool fresh, struct advice *advice)
{
    stream->used_at = ++now;
    /* All streams together get half the LORM, so that none evicts what another has yet to use. */
    const uint32_t share = MAX(room.allowance / 2 / active_streams(), 1), unit = carrier_unit();
    const uint32_t largest = MIN(unit, share);
    const bool full_grown = stream->size > largest;
    stream->size = MIN(stream->size, largest);
    const uint32_t earned = streams_pay() ? STREAM_MOST_AHEAD : stream->passed / unit / WARY_ONE_IN;
    if (full_grown)
        stream->depth =
            MIN(MIN(stream->depth + 1, MIN(earned, STREAM_MOST_AHEAD)), share / unit / 2);
    advice->now = window_from(stream, page);
    stream->edge = far_edge(stream, advice->now);
    advice->direction = stream->direction;
    if (stream->passed >= FIRST_WINDOW) /* resident pages on the way count too */
        advice->passed = MIN((page - stream->start) * (uint32_t)stream->direction, MEMORY_PAGES);
    page_t edge = stream->edge;
    for (uint32_t i = 0; full_grown && !fresh && i < stream->depth; i++) {
        const page_t next = edge + (page_t)stream->direction;
        if (!chunk_find(next))
            break;
        advice->ahead[advice->ahead_count++] = window_from(stream, next);
        edge = far_edge(stream, advice->ahead[i]);
    }
}

/* A scan pushes out data that the program goes on using at random. When the scattered faults crowd
 * into so few chunks that all of those would fit, each comes back whole. Without a scan to blame
 * that would only trade one chunk for another, and the blame lapses after a span without either. */
static bool is_burst(struct chunk *chunk)
{
    const uint32_t span = BURST * (room.allowance / CHUNK_PAGES);
    if (scattered_faults - chunk->burst_start > span) {
        chunk->burst_start = scattered_faults;
        chunk->burst_faults = 0;
    }
    if (scattered_faults - displaced_at > span)
        displaced = 0;
    const uint32_t missing = CHUNK_PAGES - chunk->resident;
    /* A little free room is only what eviction has made ready. */
    const uint32_t spare = room_free() > room.allowance / 4 ? room_free() : 0;
    if (++chunk->burst_faults < BURST || missing > displaced + spare)
        return false;
    chunk->burst_faults = 0;
    return true;
}

static struct window probe_of(page_t page)
{
    return window_of(chunk_end(page) - PROBE_PAGES, chunk_end(page));
}

/* Nothing shows whether a burst's pages are used, so some bursts leave a few out. Those count as
 * wrong guesses until they fault. */
static struct window burst(page_t page)
{
    struct chunk *const chunk = chunk_of(page);
    struct window window = window_of(chunk_start(page), chunk_end(page));
    const uint32_t right = probe_odds.right, probed = right + probe_odds.wrong;
    const bool pays = probed < MEMORY_PROBES / 4 || odds_at_least(&probe_odds, 1, 8);
    chunk->probed =
        ++burst_chances % (pays ? PROBE_EVERY : RETRY_EVERY) == 0 && page < probe_of(page).start;
    if (!pays && !chunk->probed)
        return window_of(page, page + 1);
    if (chunk->probed) {
        window.end = probe_of(page).start;
        odds_add(&probe_odds, 0, count_stored(probe_of(page)), MEMORY_PROBES);
    }
    const uint32_t missing = count_stored(window);
    stats->wasted_read_ahead_pages += probed ? missing - missing * right / probed : 0;
    displaced -= MIN(displaced, missing);
    displaced_at = scattered_faults;
    return window;
}

static void note_probe(page_t page)
{
    struct chunk *const chunk = chunk_of(page);
    chunk->probed &= chunk->resident >= CHUNK_PAGES - PROBE_PAGES; /* or the burst has gone again */
    if (chunk->probed && page >= probe_of(page).start && probe_odds.wrong != 0) {
        probe_odds.wrong--;
        probe_odds.right++;
    }
}

struct advice stream_advise(page_t page, bool fresh)
{
    struct advice advice = {.now = window_of(page, page + 1)};
    lock_acquire(&lock);
    note_probe(page);
    struct stream *const stream = find_stream(page, fresh);
    if (stream) {
        if (stream->stride > LONGEST_STRIDE)
            advice.now = leap(stream, page, fresh);
        else
            advance(stream, page, fresh, &advice);
        stream->scattered_then = scattered_faults;
        stream->risked = stream->fetched = MAX(count_stored(advice.now), 1) - 1;
        for (uint32_t i = 0; i < advice.ahead_count; i++)
            stream->risked += window_pages(advice.ahead[i]);
    } else {
        scattered_faults++;
        if (carrier_unit() == CHUNK_PAGES && !fresh && is_burst(chunk_of(page)))
            advice.now = burst(page);
    }
    lock_release(&lock);
    return advice;
}
