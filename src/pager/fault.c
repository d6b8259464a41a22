#include "pager/fault.h"

#include "base/config.h"
#include "pager/fetch/stream.h"
#include "pager/lend.h"
#include "pager/monitor/observe.h"
#include "pager/monitor/thrashing.h"
#include "pager/monitor/writes.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/loan.h"
#include "pager/page/mappings.h"
#include "pager/page/transfer.h"
#include "pager/reclaim/daemon.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/relief.h"
#include "pager/space/region.h"
#include "stats/stats.h"

enum {
    SPAN_PAGES = 8, /* more than any one instruction needs at once */
    SAME_ATTEMPT_NS = 50000000,
    FIRST_PAUSE_NS = 25000,
    LONGEST_PAUSE_SHIFT = 7,
    REPAIR_AFTER = 4, /* faults on a page that should have been accessible */
    GIVE_UP_AFTER = 1000,
    DENSE_PAGES = 16,    /* resident in a chunk */
    WRITES_AHEAD = 3,    /* units */
    SMALL_RESERVE = 128, /* pages */
};

/* The faults of the instruction that this thread is trying to finish. */
struct attempt {
    uint64_t context, time;
    uint32_t count, setbacks, puzzles;
    page_t pages[SPAN_PAGES];
    uint8_t accesses[SPAN_PAGES];
};

static _Thread_local struct attempt attempt;
static _Thread_local struct window revealed; /* by this thread's latest soft faults, in a row */

/* How many pages to make writable with this one: all of a full chunk, or as many again as the
 * program has just written on its way here. */
static struct window dirtying_window(page_t page, page_t end, page_state state)
{
    struct window window = window_of(page, page + 1);
    if (config.tuning.moves_runs && !(state & (PAGE_FILE | PAGE_HIDDEN))) {
        if (chunk_of(page)->resident >= CHUNK_PAGES - CHUNK_PAGES / 8 && writes_fill_chunk(page))
            return window_of(chunk_start(page), chunk_end(page));
        uint32_t behind = 0, above = 0;
        while (behind < CHUNK_PAGES && (page_peek(page - behind - 1) & PAGE_DIRTY))
            behind++;
        while (above < page_index(page) && (page_peek(page + above + 1) & PAGE_DIRTY))
            above++;
        window.end += behind > 2 ? 2 * behind : 0;
        window.start -= above > 2 ? above : 0;
    }
    window.end = MIN(MAX(window.end, state & PAGE_HIDDEN ? 0 : end), chunk_end(page));
    return window;
}

/* How many hidden pages to open with this one. A sweep would fault on each in turn, so it is
 * credited with as many again as it has just passed. */
static struct window revealing_window(page_t page)
{
    const uint32_t passed = revealed.end - revealed.start;
    struct window window = window_of(page, page + 1);
    if (page == revealed.end && passed > 2)
        window.end = MIN(page + passed, chunk_end(page));
    else if (page + 1 == revealed.start && passed > 2)
        window.start -= MIN(passed, page_index(page));
    return window;
}

static void note_revealed(struct window window)
{
    if (window.start == revealed.end)
        revealed.end = window.end;
    else if (window.end == revealed.start)
        revealed.start = window.start;
    else
        revealed = window;
}

/* Opens claimed pages, and lets go of those at the end for which the kernel has no mapping left:
 * the program may have taken them all since the last count. */
static struct window open_window(struct window window, page_state state, page_state open)
{
    int error = 0;
    const page_t end = window.start + pages_change_some(window.start, window.end - window.start,
                                                        state, open, &error);
    const bool splits = engine->splits_mappings || (state & PAGE_HIDDEN);
    if (splits)
        mappings_note_split();
    if (error != -ENOMEM || !splits)
        engine_die_on(error, page_address(end));
    if (error)
        pages_release(end, window.end - end, state);
    return window_of(window.start, end);
}

/* Opens a resident page that is hidden, or clean and about to be written. Returns 0, -EAGAIN or
 * -ENOMEM. */
static int open_page(page_t page, page_t end, page_state state, enum access access)
{
    state &= PAGE_SETTLED;
    if (!page_try_claim(page, PAGE_SETTLED, state))
        return -EAGAIN;
    const bool write = access == ACCESS_WRITE;
    struct window wish = window_of(page, page + 1);
    if (write && !(state & PAGE_DIRTY))
        wish = dirtying_window(page, end, state);
    else if (config.tuning.moves_runs && !config.working_set_ns) /* which wants the truth */
        wish = revealing_window(page);
    if ((state & PAGE_HIDDEN) && observe_whole_chunk(page))
        wish = window_of(chunk_start(page), chunk_end(page));
    struct window got = window_of(page, page + 1);
    got.end += pages_try_claim_run(got.end, wish.end, state);
    while (got.start > wish.start && page_try_claim(got.start - 1, PAGE_SETTLED, state))
        got.start--;

    const page_state open = (state & ~(page_state)PAGE_HIDDEN) | (write ? PAGE_DIRTY : 0);
    got = open_window(got, state, open);
    if (got.end > got.start) {
        if (state & PAGE_HIDDEN) {
            resident_touch(got.start, got.end - got.start);
            note_revealed(got);
            thrashing_note_reopening(page);
        }
        *(state & PAGE_HIDDEN ? &stats->soft_faults : &stats->dirty_faults) += 1;
        if (write)
            store_outdate(record_of(got.start), got.end - got.start);
        observe_reference(got.start, got.end - got.start, write);
        pages_release(got.start, got.end - got.start, open);
    }
    return got.end > page ? 0 : -ENOMEM;
}

static struct advice advise(page_t page, page_t end)
{
    const uint32_t unit = carrier_unit();
    if (unit == 1)
        return (struct advice){.now = window_of(page, page + 1)};
    const bool fresh = !page_is_stored(page);
    struct advice advice = stream_advise(page, fresh);
    if (advice.now.skip == 0)
        advice.now.end =
            MAX(advice.now.end, MIN(MIN(end, chunk_end(page)), advice.now.start + unit));
    /* While memory is plentiful, a chunk that is in use is cheaper to fill than to fault in. */
    if (fresh && !room.was_full && chunk_of(page)->resident >= DENSE_PAGES && unit == CHUNK_PAGES)
        advice.now = window_of(chunk_start(page), chunk_end(page));
    return advice;
}

static void look_ahead(const struct advice *advice, enum access access)
{
    lend_before_sweep(advice->now.start, advice->direction, advice->passed);
    for (uint32_t i = 0; i < advice->ahead_count; i++)
        load_ahead(advice->ahead[i], access);
    const uint32_t size = window_pages(advice->now);
    if (carrier_unit() > 1)
        reclaim_prepare(MAX(WRITES_AHEAD * size, SMALL_RESERVE));
}

static int load(page_t page, struct window *window, enum access access)
{
    const int error = load_pages(page, *window, access);
    if (error)
        *window = window_of(page, page + 1);
    return !error && access == ACCESS_WRITE && !(*state_of(page) & PAGE_DIRTY) ? -EAGAIN : error;
}

enum resolution fault_resolve(page_t page, page_t end, enum access access)
{
    if (!chunk_find(page) && !region_make_chunk(page))
        return DENIED;
    relief_check();
    struct advice advice = {.now = window_of(page, page + 1)};
    bool advised = false;
    for (struct refusals refusals = {0};;) {
        page_state state = *state_of(page);
        if (!advised && state_allows(state, access) && !(state & PAGE_RESIDENT)) {
            advice = advise(page, end);
            advised = true;
        }
        if (state & PAGE_BUSY) {
            page_wait(page);
        } else if (!state_allows(state, access)) {
            if (!state_allows(region_settled_state(page), access))
                return DENIED;
        } else if (state_is_ready(state, access)) {
            break;
        } else {
            const int error = state & PAGE_RESIDENT ? open_page(page, end, state, access)
                                                    : load(page, &advice.now, access);
            if (!error)
                break;
            if (error == -ENOMEM && !relief_after_refusal(&refusals))
                return REFUSED;
        }
    }
    if (advised) {
        look_ahead(&advice, access);
        daemon_start_if_needed();
        if (window_pages(advice.now) == 1 && advice.direction == 0)
            lend_after_fault(page);
    }
    return advised ? LOADED : RESIDENT;
}

/* The page's state says that the access should have worked. Mostly another thread has just seen to
 * that. If it goes on, the mapping is not what we think: set it again, and in the end give up. */
static bool explain(page_t page)
{
    if (++attempt.puzzles % REPAIR_AFTER != 0)
        return true;
    pages_claim_run(page, page + 1);
    const page_state state = *state_of(page);
    if ((state & PAGE_RESIDENT) && engine->write_protect)
        engine->write_protect(page_address(page), PAGE_BYTES, !(state & PAGE_DIRTY));
    pages_release(page, 1, state);
    return attempt.puzzles < GIVE_UP_AFTER;
}

static void unpin(page_t page)
{
    if (chunk_find(page) && (page_unpin(page) & PAGE_PARKED))
        resident_unpark(page, 1);
}

/* An instruction that faults again with the same registers needs its earlier pages as well. */
static enum resolution resolve_with_earlier(page_t page, enum access access)
{
    const uint32_t earlier = MIN(attempt.count, SPAN_PAGES);
    bool setback = false;
    for (uint32_t i = 0; i < earlier; i++) {
        setback |= attempt.pages[i] == page;
        page_pin(attempt.pages[i]);
    }
    if (setback)
        page_pin(page);
    for (uint32_t i = 0; i < earlier; i++) {
        if (attempt.pages[i] != page)
            fault_resolve(attempt.pages[i], 0, (enum access)attempt.accesses[i]);
    }
    const enum resolution resolution = fault_resolve(page, 0, access);
    if (setback && resolution == LOADED && ++attempt.setbacks > 1)
        resident_pause((uint64_t)FIRST_PAUSE_NS << MIN(attempt.setbacks, LONGEST_PAUSE_SHIFT));
    for (uint32_t i = 0; i < earlier; i++)
        unpin(attempt.pages[i]);
    if (setback) {
        unpin(page);
    } else if (resolution != DENIED) {
        attempt.pages[attempt.count % SPAN_PAGES] = page;
        attempt.accesses[attempt.count++ % SPAN_PAGES] = (uint8_t)access;
    }
    return resolution;
}

/* Where the kernel does not say, a fault on a page that could be read is taken for a write. A wrong
 * guess only dirties the page. */
static enum access access_of(const ucontext_t *context, page_state state)
{
    const bool must_be_write = !cpu_tells_access(context) && state_is_ready(state, ACCESS_READ) &&
                               state_allows(state, ACCESS_WRITE);
    return must_be_write ? ACCESS_WRITE : cpu_fault_access(context);
}

bool fault_handle(siginfo_t *info, ucontext_t *context)
{
    if (!arena_contains(info->si_addr) ||
        (info->si_signo == SIGSEGV ? info->si_code > SEGV_ACCERR : info->si_code != BUS_ADRERR))
        return false;
    const page_t page = page_at(info->si_addr);
    /* The chunk was lent after the fault. A SIGBUS there means that the kernel has failed. */
    if (info->si_signo == SIGSEGV && cpu_fault_access(context) != ACCESS_EXECUTE &&
        loan_covers(page))
        return true;
    barrier_enter_blocked();
    const uint64_t start = os_now_ns(), hash = cpu_context_hash(context);
    if (hash != attempt.context || start - attempt.time > SAME_ATTEMPT_NS)
        attempt = (struct attempt){.context = hash};

    const page_state before = page_peek(page);
    const enum access access = access_of(context, before);
    const enum resolution resolution = resolve_with_earlier(page, access);
    engine_die_on(resolution == REFUSED ? -ENOMEM : 0, info->si_addr);
    bool ours = resolution != DENIED;
    if (!ours && info->si_signo == SIGSEGV && (page_peek(page) & PAGE_MAPPED))
        info->si_code = SEGV_ACCERR; /* a guard marker says that nothing is mapped */
    if (!ours) /* the program's protection changed meanwhile: it is owed a SIGSEGV, not this */
        ours = info->si_signo == SIGBUS && (page_peek(page) & PAGE_MAPPED);
    else if (state_is_ready(before, access))
        ours = explain(page);
    else
        attempt.puzzles = 0;

    attempt.time = os_now_ns();
    stats->faults += resolution == LOADED;
    stats->stall_ns += attempt.time - start;
    barrier_leave_blocked();
    return ours;
}
