/* fork. The pager comes to rest, the kernel copies the resident pages, and the store freezes the
 * slots. Regions are kept from children at all other times, since a child that has not been through
 * pager_after_fork would read zeros where pages are absent. */
#include <pthread.h>

#include "base/log.h"
#include "budget/budget.h"
#include "engine/keep_open.h"
#include "pager/lend.h"
#include "pager/map.h"
#include "pager/monitor/observe.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/room.h"
#include "pager/page/solitude.h"
#include "pager/page/transfer.h"
#include "pager/pager.h"
#include "pager/reclaim/daemon.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"
#include "pager/start.h"
#include "stats/stats.h"

#define NOT_COPIED (TRAIT_DONTFORK | TRAIT_WIPEONFORK)

static _Thread_local uint32_t depth;
static uint64_t forks; /* the number of this one; changes while the barrier is shut */

/* Leaving a region out splits the kernel's mapping around it. If there are no mappings for that,
 * the child gets every region, and clears those itself. */
static bool runs_short, copies_all;

static bool is_copied(const struct region *region)
{
    return region_is_managed(region) && (copies_all || !(region->is.traits & NOT_COPIED));
}

/* Calls `visit` on each stretch of adjoining regions that the child gets a copy of. */
static void each_copied(int (*visit)(char *address, size_t size))
{
    const struct region *region = region_in(0, ARENA_PAGES);
    while (region) {
        const page_t start = region->span.start;
        page_t end = start;
        for (; region && region->span.start == end && is_copied(region);
             region = region_in(end, ARENA_PAGES))
            end = region->span.end;
        if (end > start)
            engine_insist(visit(page_address(start), (end - start) * PAGE_BYTES),
                          page_address(start));
        else if (region)
            region = region_in(region->span.end, ARENA_PAGES);
    }
}

static int let_inherit(char *address, size_t size)
{
    const int error = engine_madvise(address, size, MADV_DOFORK);
    if (error != -ENOMEM || copies_all)
        return error;
    runs_short = true;
    return 0;
}

static int keep_from_children(char *address, size_t size)
{
    return engine_madvise(address, size, MADV_DONTFORK);
}

/* Stacks are wholly resident, and this thread may be running on one. */
static void close_all_but_stacks(void)
{
    for (const struct region *region = region_in(0, ARENA_PAGES); region;
         region = region_in(region->span.end, ARENA_PAGES)) {
        char *const address = page_address(region->span.start);
        const size_t size = (region->span.end - region->span.start) * PAGE_BYTES;
        if (is_copied(region) && !(region->is.traits & TRAIT_STACK))
            engine_insist(os_call(SYS_mprotect, address, size, PROT_NONE), address);
    }
}

/* Each side then writes back only what it has changed itself. A page that fails stays dirty,
 * and its file notes the fork. */
static void clean_mapped_files(void)
{
    forks++;
    for (const struct region *region = region_in(0, ARENA_PAGES); region;
         region = region_in(region->span.end, ARENA_PAGES)) {
        if (region->is.file && save_range(region->span.start, region->span.end) != 0)
            *mapped_note(region->is.file) = forks;
    }
}

void pager_before_fork(void)
{
    if (depth++ > 0)
        return;
    budget_before_fork();
    barrier_enter();
    barrier_shut();
    if (pager_started()) {
        flight_finish_all();
        lend_recall_all();
        clean_mapped_files();
        carrier_before_fork();
        store_before_fork();
        runs_short = copies_all = false;
        each_copied(let_inherit);
        copies_all = runs_short;
        if (copies_all)
            each_copied(let_inherit);
        budget_at_fork();
    }
    fd_before_fork();
}

/* The kernel has left the region out. */
static void drop_uncopied(struct region *region)
{
    const page_t start = region->span.start, end = region->span.end;
    const bool stays = !(region->is.traits & TRAIT_DONTFORK);
    for (page_t page = start, count = 0; (page = chunk_next(page, end)) < end; page += count) {
        count = pages_claim_run(page, end);
        chunk_of(page)->huge = false;
        map_forget_contents(page, count);
        pages_release(page, count, 0);
    }
    if (stays) {
        engine_insist(
            engine_map(page_address(start), (end - start) * PAGE_BYTES, region->is.prot, MAP_FIXED),
            page_address(start));
        region_stamp(start, end);
    } else {
        region_delete(region);
    }
}

/* A pinned page stayed dirty through clean_mapped_files. Were the child to write it back, that
 * would undo what the parent has stored since. The pin itself may be gone, since unpinning does not
 * wait for a fork. */
static void disown_changes(page_t page)
{
    const page_state state = *state_of(page);
    engine_insist(pages_change(page, 1, state, save_state(state)), page_address(page));
    *state_of(page) = save_state(state);
}

/* The threads that held pins are gone, and the kernel has dropped its locks. */
static void restore_regions(void)
{
    page_t next = 0;
    for (struct region *region = region_in(0, ARENA_PAGES); region;
         region = region_in(next, ARENA_PAGES)) {
        const page_t start = region->span.start;
        next = region->span.end;
        region->is.traits &= ~(unsigned)TRAIT_LOCKED;
        const bool is_stack = region->is.traits & TRAIT_STACK;
        const bool disowns = region->is.file && *mapped_note(region->is.file) != forks &&
                             is_copied(region) && !is_stack;
        const page_state lost = is_stack ? PAGE_PINS : PAGE_FIXED;
        for (page_t page = chunk_next(start, next); page < next;
             page = chunk_next(page + 1, next)) {
            const page_state state = *state_of(page);
            if (state & lost)
                *state_of(page) &= ~lost;
            if (disowns && (state & PAGE_DIRTY))
                disown_changes(page);
            if (state & PAGE_PARKED)
                resident_unpark(page, 1);
        }
        if (region_is_managed(region) && !is_copied(region))
            drop_uncopied(region);
    }
}

/* Write protection is not inherited, and a new engine starts from closed pages. Scattered ones stay
 * closed until they are used, since there may be more of them than mappings. */
static void restore_views(page_t page, bool new_engine)
{
    const page_t end = chunk_end(page);
    for (uint32_t count = 0; page < end; page += count) {
        count = pages_alike(page, end, new_engine ? PAGE_SETTLED : PAGE_MAPPED | PAGE_DIRTY);
        const page_state state = *state_of(page);
        char *const address = page_address(page);
        if (new_engine && count < CHUNK_PAGES &&
            (state & (PAGE_RESIDENT | PAGE_HELD)) == PAGE_RESIDENT) {
            for (uint32_t i = 0; i < count; i++)
                *state_of(page + i) |= PAGE_HIDDEN;
        } else if (new_engine)
            engine_insist(pages_change(page, count, 0, state), address);
        else if ((state & (PAGE_MAPPED | PAGE_DIRTY)) == PAGE_MAPPED)
            engine_die_on(engine->write_protect(address, count * PAGE_BYTES, true), address);
    }
}

static void restore_child(void)
{
    const uint64_t allowance = budget_after_fork(room.allowance * PAGE_BYTES);
    stats_after_fork();
    observe_after_fork();
    daemon_after_fork();
    room_set_allowance(allowance);
    const struct engine *const parents = engine;
    engine_after_fork();
    keep_open_start(start_has_shim());
    solitude_start(start_has_shim());
    stats_set_engine(engine->name);
    if (engine != parents)
        close_all_but_stacks();
    else
        each_copied(engine->attach);
    restore_regions();
    for (page_t page = chunk_next(0, ARENA_PAGES);
         page < ARENA_PAGES && (engine != parents || engine->write_protect);
         page = chunk_next(chunk_end(page), ARENA_PAGES)) {
        if (chunk_of(page)->resident != 0)
            restore_views(page, engine != parents);
    }
}

/* Without a mapping for the hole, a region that should be gone stays, empty. */
static void clear_unwanted(void)
{
    struct region_info region;
    for (char *at = page_address(0); pager_query(at, &region);) {
        at = (char *)region.start + region.size;
        if ((region.traits & TRAIT_DONTFORK) && pager_unmap(region.start, region.size) == 0)
            continue;
        const int error = region.traits & NOT_COPIED ? pager_discard(region.start, region.size) : 0;
        engine_die_on(error == -EINVAL ? 0 : error, region.start); /* a file has nothing to clear */
    }
}

void pager_after_fork(bool in_child)
{
    if (--depth > 0)
        return;
    const bool started = pager_started();
    fd_after_fork(in_child);
    if (started) {
        store_after_fork(in_child);
        each_copied(keep_from_children);
    }
    if (started && in_child)
        restore_child();
    else if (in_child)
        stats_after_fork();
    barrier_open(in_child);
    barrier_leave();
    budget_fork_done(in_child);
    if (in_child && copies_all)
        clear_unwanted();
}

static void after_fork_in_parent(void)
{
    pager_after_fork(false);
}

static void after_fork_in_child(void)
{
    pager_after_fork(true);
}

void pager_handle_forks(void)
{
    static _Atomic bool handled;
    if (start_has_shim() || atomic_exchange(&handled, true))
        return;
    if (pthread_atfork(pager_before_fork, after_fork_in_parent, after_fork_in_child) != 0)
        log_warning("cannot register for fork; a child will have no managed memory");
}

/* The first handlers to be registered run closest to the fork, so the program's own can touch
 * regions only if they come later. The shim, where there is one, sees to that itself. */
__attribute__((constructor(101))) static void register_early(void)
{
    pager_handle_forks();
}
