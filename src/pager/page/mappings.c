#include "pager/page/mappings.h"

#include <fcntl.h>
#include <stdlib.h>

#include "base/parse.h"
#include "pager/page/room.h"

#define USUAL_KERNEL_LIMIT 65530
#define LEAST_RELIEF 64
#define MOST_GUESSES 31U /* between two readings of the mappings */

static struct lock lock = {.rank = LOCK_MAPPINGS}; /* held by the one thread that counts */
static _Atomic uint32_t splits;                    /* since the last count */
static _Atomic uint32_t allowed;                   /* splits until the next; 0 before the first */
static _Atomic uint32_t missing_then;              /* of the reserve, after the last count */
static _Atomic bool crowded, many;
static uint32_t programs_own; /* lock; mappings in the arena that eviction does not remove */

uint32_t mappings_kernel_limit(void)
{
    static _Atomic uint32_t limit;
    if (limit == 0) {
        char text[16];
        if (os_read_file("/proc/sys/vm/max_map_count", text, sizeof text) == -EAGAIN)
            return USUAL_KERNEL_LIMIT; /* until one of the program's threads asks */
        const uint32_t value = (uint32_t)parse_digits(text);
        limit = value ? value : USUAL_KERNEL_LIMIT;
    }
    return limit;
}

void mappings_note_split(void)
{
    splits++;
}

/* Half of what the last count could restock has been drawn. */
static bool reserve_runs_low(void)
{
    return 2 * reserve_missing() > RESERVE_MAPPINGS + missing_then;
}

static bool count_is_due(void)
{
    return reserve_runs_low() ||
           (splits > LEAST_RELIEF && splits >= (allowed ? allowed : mappings_kernel_limit() / 16));
}

bool mappings_have_room(void)
{
    if (crowded)
        splits++; /* so that a count comes round again */
    return !crowded && (!count_is_due() || splits < allowed + mappings_kernel_limit() / 16);
}

bool mappings_are_many(void)
{
    return many;
}

bool mappings_close_pages(void)
{
    return crowded && engine->splits_mappings && !engine_has_markers();
}

bool mappings_limit_residency(void)
{
    return crowded && engine->splits_mappings && room_free() > room.allowance / 4;
}

static void set_absent_pages(page_t page, bool marked)
{
    const page_t end = chunk_end(page);
    chunk_of(page)->marked = marked;
    page = chunk_start(page);
    for (uint32_t count = 0; page < end; page += MAX(count, 1)) {
        const page_state state = *state_of(page) & PAGE_ATTRIBUTES;
        count = state & PAGE_PROT ? pages_try_claim_run(page, end, state) : 0;
        if (count == 0)
            continue;
        if (marked)
            engine_mark(page_address(page), count * PAGE_BYTES, (int)(state & PAGE_PROT));
        else /* failing leaves them marked */
            pages_change(page, count, state | PAGE_RESIDENT | PAGE_DIRTY, 0);
        pages_release(page, count, state);
    }
}

void mappings_mark_chunk(page_t page)
{
    set_absent_pages(page, true);
}

void mappings_close_empty_chunks(void)
{
    for (page_t page = 0; (page = chunk_next(page, ARENA_PAGES)) < ARENA_PAGES;
         page += CHUNK_PAGES) {
        if (chunk_of(page)->resident == 0 && atomic_exchange(&chunk_of(page)->opened, false))
            set_absent_pages(page, false);
    }
}

/* A chunk that has emptied may have been mapped anew. One page alone is not worth marking for. */
void mappings_before_scatter(page_t page)
{
    struct chunk *const chunk = chunk_of(page);
    if (chunk->resident == 0)
        chunk->marked = false;
    else if (!chunk->marked && engine_has_markers())
        mappings_mark_chunk(page);
}

struct census {
    uint32_t ours, others;
};

/* Each line of the file starts with a mapping's address in hex. */
static bool read_census(struct census *census)
{
    static char text[64 << 10] BULKY;
    const long fd = os_open("/proc/self/maps", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    uintptr_t address = 0;
    bool in_address = true;
    long size = 0;
    while ((size = os_call(SYS_read, fd, text, sizeof text)) > 0) {
        for (const char *c = text; c < text + size; c++) {
            if (*c == '\n') {
                *(arena_contains((void *)address) ? &census->ours : &census->others) += 1;
                address = 0;
            }
            in_address = *c == '\n' || (in_address && *c != '-');
            if (in_address && *c != '\n')
                address = address * 16 + (uintptr_t)(*c <= '9' ? *c - '0' : *c - 'a' + 10);
        }
    }
    os_call(SYS_close, fd);
    return size == 0;
}

/* What the pages' states call for. Which pages have markers is only a guess. */
static uint32_t count_by_states(void)
{
    uint32_t count = 0;
    int last_prot = PROT_NONE;
    for (page_t page = 0; (page = chunk_next(page, ARENA_PAGES)) < ARENA_PAGES;) {
        struct view view = state_view(*state_of(page));
        if (view.presence == ABSENT && chunk_of(page)->marked)
            view.presence = DIRTY;
        const int prot = engine->mapping_prot(view);
        count += prot != last_prot;
        last_prot = prot;
        page += pages_alike(page, chunk_end(page), PAGE_SETTLED);
    }
    return count;
}

/* Reading tens of thousands of mappings takes as long as a thousand faults. So while
 * the states have foretold what the file says, it is read less and less often. */
static struct census take_census(bool exact)
{
    static struct census last;
    static int64_t unexplained; /* ours, beyond what the states called for */
    static uint32_t trusted, guesses;
    const int64_t by_states = count_by_states();
    const uint32_t guess = (uint32_t)MAX(by_states + unexplained, 0);
    if (!exact && guesses++ < trusted)
        return (struct census){guess, last.others};
    struct census census = {0};
    if (!read_census(&census)) /* without /proc, assume the worst */
        census = (struct census){.ours = 2 * room.used};
    const int64_t error =
        labs((int64_t)census.ours - guess) + labs((int64_t)census.others - last.others);
    trusted = error < LEAST_RELIEF + census.ours / 64 ? MIN(2 * trusted + 1, MOST_GUESSES) : 0;
    guesses = 0;
    unexplained = census.ours - by_states;
    return last = census;
}

/* How many more mappings we may make; negative if there are too many. */
static int64_t headroom(uint32_t *ours, bool exact)
{
    const struct census census = take_census(exact);
    *ours = census.ours;
    programs_own = MIN(programs_own, census.ours);
    const int64_t left = (int64_t)mappings_kernel_limit() - census.others - programs_own;
    return left * 3 / 4 - (census.ours - programs_own);
}

void mappings_count(bool now, mappings_relief *relieve)
{
    if (!now && !count_is_due())
        return;
    lock_acquire(&lock); /* the others must not go on splitting meanwhile */
    if (now || count_is_due()) {
        uint32_t ours = 0;
        /* A refusal calls for relief whatever the count: the kernel may be short of commit. */
        int64_t spare = MIN(headroom(&ours, now), now || reserve_runs_low() ? -1 : INT64_MAX);
        /* Dense pages free no mappings, so each round that falls short does more. */
        for (int64_t effort = 1; spare < 0; effort *= 2) {
            const uint32_t wanted = (uint32_t)MAX(effort * -spare, LEAST_RELIEF);
            const bool more = relieve(wanted);
            reserve_restock();
            spare = MIN(headroom(&ours, now), reserve_runs_low() ? -1 : INT64_MAX);
            if (!more || wanted / 2 > room.used) { /* every page has had its turn */
                programs_own = ours;
                break;
            }
        }
        const int64_t budget = MAX(spare + (ours - programs_own), 0);
        const int64_t margin = MIN(mappings_kernel_limit() / 8, budget / 3 + 1);
        crowded = spare < margin;
        missing_then = reserve_missing();
        many = ours - programs_own > margin;
        allowed = (uint32_t)((MAX(spare, 0) + margin) / 2);
        if (engine_has_markers()) /* to learn in time that they are many */
            allowed = MIN(allowed, (uint32_t)margin / 2);
        splits = 0;
    }
    lock_release(&lock);
}
