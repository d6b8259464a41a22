#include "pager/range.h"

#include <string.h>

#include "pager/fault.h"
#include "pager/map.h"
#include "pager/page/barrier.h"
#include "pager/page/carrier.h"
#include "pager/page/transfer.h"
#include "pager/pager.h"
#include "pager/reclaim/reclaim.h"
#include "pager/reclaim/resident.h"
#include "pager/reclaim/save.h"
#include "pager/relief.h"

struct change {
    int (*on_region)(struct region *region, const struct change *change);
    long call, argument; /* what the kernel is asked for the rest, unless `call` is 0 */
    unsigned trait;
    bool on;
};

static int apply_locked(page_t start, page_t end, const struct change *change)
{
    if (!region_reserve(2))
        return -ENOMEM;
    region_split(start);
    region_split(end);
    int error = 0;
    for (page_t page = start, next = 0; page < end && !error; page = next) {
        struct region *const region = region_in(page, end);
        const bool inside = region && region->span.start == page;
        next = !region ? end : inside ? region->span.end : region->span.start;
        if (inside && region_is_managed(region))
            error = change->on_region(region, change);
        else if (change->call)
            error = (int)os_call(change->call, page_address(page), (next - page) * PAGE_BYTES,
                                 change->argument);
    }
    region_merge(start, end);
    return error;
}

void range_fill_held(page_t page, page_t end)
{
    struct region_info region;
    while (page < end && pager_query(page_address(page), &region)) {
        const page_t stop = MIN(end, page_at(region.start) + pages_for(region.size));
        const enum access access = region.prot & PROT_WRITE ? ACCESS_WRITE : ACCESS_READ;
        const bool held =
            region.prot != PROT_NONE && (region.traits & (TRAIT_LOCKED | TRAIT_STACK));
        for (page = MAX(page, page_at(region.start)); held && page < stop; page++) {
            if (!state_is_ready(page_peek(page), access))
                fault_resolve(page, stop, access);
        }
        page = MAX(page, stop);
    }
}

static int apply(void *address, size_t size, const struct change *change)
{
    const page_t start = page_at(address), end = start + pages_for(size);
    barrier_enter();
    region_lock();
    const int error = apply_locked(start, end, change);
    region_unlock();
    range_fill_held(start, end);
    if (change->trait && !change->on)
        reclaim_trim();
    barrier_leave();
    return error;
}

/* Gives a region's pages other attributes, up to the first that the kernel refuses. */
static int restyle(const struct region *region, page_t end, page_state from, page_state to,
                   page_t *reached)
{
    for (page_t page = region->span.start, count = 0; page < end; page += count) {
        *reached = page;
        count = chunk_next(page, end) - page;
        const bool untouched = count > 0;
        if (!untouched)
            count = pages_claim_run(page, end);
        const page_state content = untouched ? 0 : *state_of(page) & PAGE_CONTENT;
        /* The kernel tends the instruction cache only the first time that a page frame is made
         * executable. So such a frame must never go back to a carrier, to be filled again. */
        if (!CPU_FETCH_SEES_STORES && !untouched && (to & PROT_EXEC))
            carrier_break_up(page);
        const int error = pages_change(page, count, from | content, to | content);
        if (!untouched) {
            pages_release(page, count, (error ? from : to) | content);
            if (from & ~to & PAGE_HELD)
                resident_unpark(page, count);
        }
        if (error)
            return error;
    }
    return 0;
}

static int set_attributes(struct region *region, struct region_attributes is)
{
    const page_state from = region_page_attributes(&region->is), to = region_page_attributes(&is);
    page_t reached = 0;
    const int error = from == to ? 0 : restyle(region, region->span.end, from, to, &reached);
    const page_t end = reached;
    if (error)
        engine_insist(restyle(region, end, to, from, &reached), page_address(end));
    else
        region_change(region, &is);
    return error;
}

static int protect(struct region *region, const struct change *change)
{
    struct region_attributes is = region->is;
    is.prot = (int)change->argument & PAGE_PROT;
    return set_attributes(region, is);
}

int pager_protect(void *address, size_t size, int prot)
{
    return apply(address, size,
                 &(struct change){.on_region = protect, .call = SYS_mprotect, .argument = prot});
}

/* Something may be using a pinned page at this moment, so it is cleared where it is. */
static int discard_run(page_t page, uint32_t count)
{
    const page_state state = *state_of(page) & PAGE_SETTLED;
    bool fixed = false;
    for (uint32_t i = 0; i < count; i++)
        fixed |= (*state_of(page + i) & PAGE_FIXED) != 0;
    if (fixed &&
        (state & (PAGE_CONTENT | PROT_WRITE)) == (PAGE_RESIDENT | PAGE_DIRTY | PROT_WRITE)) {
        memset(page_address(page), 0, count * PAGE_BYTES);
        store_forget(record_of(page), count);
        pages_release(page, count, state);
        return 0;
    }
    const int error = map_drop_memory(page, count);
    if (!error)
        map_forget_contents(page, count);
    pages_release(page, count, error ? state : state & PAGE_ATTRIBUTES);
    carrier_tidy(page);
    return error;
}

static int discard(struct region *region, const struct change *change)
{
    (void)change;
    if (region->is.file)
        return -EINVAL;
    const page_t end = region->span.end;
    int error = 0;
    for (page_t page = region->span.start, count = 0;
         !error && (page = chunk_next(page, end)) < end; page += count) {
        count = pages_claim_run(page, end);
        error = discard_run(page, count);
    }
    return error;
}

/* The kernel's own discarding needs no mapping, so the program does not expect it to fail. */
int pager_discard(void *address, size_t size)
{
    const struct change change = {
        .on_region = discard, .call = SYS_madvise, .argument = MADV_DONTNEED};
    if (!pager_started())
        return (int)os_call(SYS_madvise, address, size, MADV_DONTNEED);
    struct refusals refusals = {0};
    int error = 0;
    barrier_enter();
    do
        error = apply(address, size, &change);
    while (error == -ENOMEM && os_is_mapped(address, size) && relief_after_refusal(&refusals));
    barrier_leave();
    return error;
}

static int set_trait(struct region *region, const struct change *change)
{
    struct region_attributes is = region->is;
    is.traits = change->on ? is.traits | change->trait : is.traits & ~change->trait;
    if (change->trait == TRAIT_WIPEONFORK && is.file)
        return -EINVAL;
    const int error = set_attributes(region, is);
    if (error || change->trait != TRAIT_LOCKED)
        return error;
    /* Held first: evicting a page that the kernel has locked would undo the lock. */
    const long result =
        os_call(change->on ? SYS_mlock2 : SYS_munlock, page_address(region->span.start),
                (region->span.end - region->span.start) * PAGE_BYTES, MLOCK_ONFAULT);
    if (result < 0 && change->on) {
        is.traits &= ~change->trait;
        set_attributes(region, is); /* asks nothing of the kernel, so cannot fail */
    }
    return (int)result;
}

int pager_set_trait(void *address, size_t size, enum region_trait trait, bool on)
{
    struct change change = {.on_region = set_trait, .trait = trait, .on = on};
    if (trait == TRAIT_LOCKED) {
        change.call = on ? SYS_mlock : SYS_munlock;
    } else if (trait == TRAIT_DONTFORK) {
        change.call = SYS_madvise;
        change.argument = on ? MADV_DONTFORK : MADV_DOFORK;
    } else if (trait == TRAIT_WIPEONFORK) {
        change.call = SYS_madvise;
        change.argument = on ? MADV_WIPEONFORK : MADV_KEEPONFORK;
    }
    return apply(address, size, &change);
}

int pager_sync(void *address, size_t size)
{
    const page_t end = page_at(address) + pages_for(size);
    int first_error = 0;
    barrier_enter();
    for (page_t page = page_at(address); page < end;) {
        region_lock();
        const struct region *region = region_in(page, end);
        while (region && !region->is.file)
            region = region_in(region->span.end, end);
        struct store_file *const file = region ? region->is.file : NULL;
        const page_t start = region ? MAX(page, region->span.start) : end;
        page = region ? MIN(end, region->span.end) : end;
        if (file)
            mapped_hold(file);
        region_unlock();
        if (!file)
            break;
        int error = save_range(start, page);
        if (!error)
            error = mapped_flush(file);
        first_error = first_error ? first_error : error;
        region_lock();
        mapped_close(file);
        region_unlock();
    }
    barrier_leave();
    return first_error;
}
