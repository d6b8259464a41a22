/* mremap. Pages that are not resident move by their records alone. */

#include "budget/budget.h"
#include "pager/map.h"
#include "pager/monitor/observe.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/mappings.h"
#include "pager/page/transfer.h"
#include "pager/pager.h"
#include "pager/range.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/relief.h"

#define COPY_PAGES 16 /* resident twice, for a moment */

struct move {
    page_t from, to;
    uint32_t old_count, new_count;
    int flags;
};

/* Counts the regions of a range, or fails unless they cover it and can all be moved. */
static int survey(page_t page, page_t end)
{
    int count = 0;
    for (; page < end; count++) {
        const struct region *const region = region_in(page, page + 1);
        if (!region || !region_is_managed(region))
            return -EFAULT;
        if (region->is.file)
            return -EINVAL;
        page = region->span.end;
    }
    return count;
}

/* Adds a region over pages that are mapped without access. */
static void add_like(page_t start, page_t end, struct region_attributes is)
{
    char *const address = page_address(start);
    engine_insist(pages_change(start, end - start, PAGE_MAPPED, PAGE_MAPPED | (page_state)is.prot),
                  address);
    if (is.traits & TRAIT_LOCKED) /* over RLIMIT_MEMLOCK, we still keep them off the disk */
        os_call(SYS_mlock2, address, (end - start) * PAGE_BYTES, MLOCK_ONFAULT);
    region_add(start, end, &is);
}

static void add_tail(const struct move *move)
{
    const page_t start = move->to + move->old_count, end = move->to + move->new_count;
    struct region_attributes is = region_in(start - 1, start)->is;
    is.traits &= ~(unsigned)TRAIT_STACK;
    add_like(start, end, is);
}

static bool move_carrier(page_t from, page_t to, page_state state)
{
    if (!chunk_of(from)->huge || (state & (PAGE_ATTRIBUTES | PAGE_HIDDEN)) != PAGE_PLAIN)
        return false;
    const enum presence presence = state_view(state).presence;
    struct carrier *const carrier = carrier_lift(from, presence);
    if (carrier)
        engine_insist(carrier_place(carrier, to, presence) ? 0 : -ENOMEM, page_address(to));
    return carrier != NULL;
}

static void copy_memory(page_t from, page_t to, uint32_t count, page_state state)
{
    const struct view readable = {PROT_READ, CLEAN};
    carrier_break_up(from);
    for (uint32_t done = 0; done < count; done += COPY_PAGES) {
        const struct iovec source = {page_address(from + done),
                                     MIN(COPY_PAGES, count - done) * PAGE_BYTES};
        char *const target = page_address(to + done);
        const struct view open = state_view(state & ~(page_state)PAGE_HIDDEN),
                          closed = state_view(state & PAGE_ATTRIBUTES);
        engine_insist(engine_change(source.iov_base, source.iov_len, state_view(state), readable),
                      target);
        engine_insist(engine->install(target, source.iov_base, source.iov_len, open, false),
                      target);
        engine_insist(engine_change(source.iov_base, source.iov_len, readable, closed), target);
        engine_discard(&source, 1);
    }
    mappings_note_split();
}

static void move_run(page_t from, page_t to, uint32_t count)
{
    for (page_t page = to; page < to + count; page++) /* not mapped yet, so nobody else has them */
        *state_of(page) |= PAGE_BUSY;
    const page_state state = *state_of(from) & PAGE_SETTLED;
    observe_move(from, to, count);
    resident_forget(from, count);
    store_move(record_of(to), record_of(from), count);
    if (state & PAGE_RESIDENT) {
        if (count < CHUNK_PAGES || !move_carrier(from, to, state))
            copy_memory(from, to, count, state);
        chunk_of(from)->resident -= count;
        chunk_of(to)->resident += count;
        resident_admit(to, count, state & ~(page_state)PAGE_HIDDEN);
    } else {
        pages_release(to, count, state);
    }
    pages_release(from, count, state & PAGE_ATTRIBUTES);
}

static bool make_target_chunks(const struct move *move)
{
    const page_t end = move->from + move->old_count, shift = move->to - move->from;
    for (page_t page = move->from; (page = chunk_next(page, end)) < end; page = chunk_end(page)) {
        if (!region_chunk(page + shift) || !region_chunk(MIN(end, chunk_end(page)) - 1 + shift))
            return false;
    }
    return true;
}

static void move_contents(const struct move *move)
{
    const page_t end = move->from + move->old_count, shift = move->to - move->from;
    for (page_t page = move->from; page < end;) {
        const struct region *const region = region_in(page, end);
        const page_t stop = MIN(end, region->span.end);
        struct region_attributes is = region->is;
        if (is.kind != REGION_MMAP)
            is.origin = move->to;
        add_like(page + shift, stop + shift, is);
        page = stop;
    }
    for (page_t page = move->from, count = 0; (page = chunk_next(page, end)) < end; page += count) {
        relief_check();
        count = pages_claim_run(page, MIN(end, page + CHUNK_PAGES - page_index(page + shift)));
        move_run(page, page + shift, count);
    }
}

/* A block that has had to move once is likely to grow again, so it goes where it can. It keeps its
 * place within a chunk, so that huge pages move whole. */
static int map_with_space_behind(struct move *move)
{
    const struct span gap = tree_widest_gap(&region_tree, ARENA_PAGES);
    move->to = chunk_start(gap.start + (gap.end - gap.start) / 2) + page_index(move->from);
    if (move->old_count >= CHUNK_PAGES / 8 && map_at(move->to, move->new_count, PROT_NONE) == 0)
        return 0;
    return map_anywhere(move->new_count, 1, PROT_NONE, &move->to);
}

static int unmap(page_t start, page_t end)
{
    const int error = map_clear(start, end);
    return error ? error
                 : (int)os_call(SYS_munmap, page_address(start), (end - start) * PAGE_BYTES);
}

static int relocate(struct move *move, uint32_t regions)
{
    int error = 0;
    if (move->flags & MREMAP_FIXED) {
        error = unmap(move->to, move->to + move->new_count);
        if (!error)
            error = map_at(move->to, move->new_count, PROT_NONE);
    } else {
        error = map_with_space_behind(move);
    }
    if (error)
        return error;
    if (!region_reserve(regions + 4) || !make_target_chunks(move)) {
        os_free(page_address(move->to), move->new_count * PAGE_BYTES);
        return -ENOMEM;
    }
    move_contents(move);
    if (move->new_count > move->old_count)
        add_tail(move);
    if (!(move->flags & MREMAP_DONTUNMAP)) /* a mapping that stays behind is empty, and harmless */
        unmap(move->from, move->from + move->old_count);
    map_publish(move->to, move->to + move->new_count);
    return 0;
}

static int remap(struct move *move)
{
    const page_t old_end = move->from + move->old_count;
    const int regions = survey(move->from, move->from + MIN(move->old_count, move->new_count));
    if (regions < 0)
        return regions;
    if (move->new_count < move->old_count) {
        const int error = unmap(move->from + move->new_count, old_end);
        if (error)
            return error;
        move->old_count = move->new_count;
    }
    if (move->flags & (MREMAP_FIXED | MREMAP_DONTUNMAP))
        return relocate(move, (uint32_t)regions);
    move->to = move->from;
    if (move->new_count == move->old_count)
        return 0;
    if (region_reserve(1) && map_at(old_end, move->new_count - move->old_count, PROT_NONE) == 0) {
        add_tail(move);
        map_publish(old_end, move->from + move->new_count);
        return 0;
    }
    return move->flags & MREMAP_MAYMOVE ? relocate(move, (uint32_t)regions) : -ENOMEM;
}

static bool is_valid(const struct move *move)
{
    const int known = MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP;
    if ((move->flags & ~known) || (move->flags && !(move->flags & MREMAP_MAYMOVE)) ||
        move->old_count == 0 || move->new_count == 0)
        return false;
    if ((move->flags & MREMAP_DONTUNMAP) && move->old_count != move->new_count)
        return false;
    return !(move->flags & MREMAP_FIXED) ||
           (move->new_count <= ARENA_PAGES - move->to &&
            (move->to >= move->from + move->old_count || move->from >= move->to + move->new_count));
}

int pager_remap(void *address, size_t old_size, size_t new_size, int flags, void *target,
                void **result)
{
    if (old_size > ARENA_END - (uintptr_t)address)
        return -EFAULT;
    if (new_size > ARENA_BYTES)
        return -ENOMEM;
    struct move move = {page_at(address), page_at(target), pages_for(old_size), pages_for(new_size),
                        flags};
    if (!is_valid(&move))
        return -EINVAL;
    barrier_enter();
    int error = -ENOMEM;
    if (new_size <= old_size || !reclaim_is_stuck()) {
        relief_check();
        region_lock();
        error = remap(&move);
        region_unlock();
    }
    if (!error) {
        range_fill_held(move.to, move.to + move.new_count);
        *result = page_address(move.to);
    }
    barrier_leave();
    budget_start();
    return error;
}
