#include "shim/plots.h"

#include <string.h>

#include "os/lock.h"

#define STACK_REACH ((size_t)8 << 20) /* from a frame on a stack that nobody has named */

/* It lasts up to the next one. The last is empty, at ARENA_END. */
struct entry {
    uintptr_t start;
    enum use use;
};

static struct lock lock = {.rank = LOCK_PLOTS};
static struct entry *entries;
static size_t capacity;
static _Atomic size_t count;
static _Atomic bool inexact, altered;

bool plots_exist(void)
{
    return count != 0;
}

os_sigset plots_lock(void)
{
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    return mask;
}

void plots_unlock(os_sigset mask)
{
    lock_release(&lock);
    os_set_signal_mask(mask);
}

bool plots_make_room(void)
{
    if (count + 4 <= capacity)
        return true;
    const size_t more = MAX(2 * capacity, PAGE_BYTES / sizeof *entries);
    struct entry *const grown = os_resize(entries, capacity * sizeof *grown, more * sizeof *grown);
    if (!grown)
        return false;
    entries = grown;
    capacity = more;
    if (count == 0) {
        entries[0] = (struct entry){PLOTS_START, USE_FREE};
        entries[1] = (struct entry){ARENA_END, USE_FREE};
        count = 2;
    }
    return true;
}

static size_t entry_at(uintptr_t address)
{
    size_t low = 0;
    for (size_t high = count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        *(entries[middle].start <= address ? &low : &high) = middle;
    }
    return low;
}

struct plot plots_from(uintptr_t address)
{
    const size_t i = entry_at(address);
    return (struct plot){address, i + 1 < count ? entries[i + 1].start : address, entries[i].use};
}

uintptr_t plots_find_gap(size_t size, size_t alignment)
{
    for (size_t i = 0, last = count - 1; i < last; i++) {
        const uintptr_t start = align_up(entries[i].start, alignment), end = entries[i + 1].start;
        if (entries[i].use == USE_FREE && start < end && size <= end - start)
            return start;
    }
    return 0;
}

size_t plots_bytes(uintptr_t start, uintptr_t end, enum use use)
{
    size_t bytes = 0;
    for (size_t i = entry_at(start); entries[i].start < end; i++) {
        if (entries[i].use == use)
            bytes += MIN(end, entries[i + 1].start) - MAX(start, entries[i].start);
    }
    return bytes;
}

void plots_set(uintptr_t start, uintptr_t end, enum use use)
{
    if (!altered && use != USE_FREE && use != USE_PLAIN && plots_bytes(start, end, USE_PLAIN) != 0)
        altered = true;
    size_t from = entry_at(start);
    const size_t last = entry_at(end);
    const struct entry after = {end, entries[last].use};
    from += entries[from].start < start;
    struct entry fresh[2];
    size_t added = 0;
    if (from == 0 || entries[from - 1].use != use)
        fresh[added++] = (struct entry){start, use};
    if (after.use != use || end == ARENA_END)
        fresh[added++] = after;
    memmove(entries + from + added, entries + last + 1, (count - last - 1) * sizeof *entries);
    memcpy(entries + from, fresh, added * sizeof *entries);
    count = from + added + (count - last - 1);
}

void plots_convert(uintptr_t start, uintptr_t end, enum use from, enum use to)
{
    while (start < end) {
        const struct plot plot = plots_from(start);
        start = MIN(plot.end, end);
        if (plot.use != from)
            continue;
        if (plots_make_room())
            plots_set(plot.start, start, to);
        else
            inexact = true;
    }
}

bool plots_are_exact(void)
{
    return !inexact;
}

/* Returns false if the range's pages miss all plots. */
static bool clip(const void *address, size_t size, struct plot *range)
{
    const uintptr_t start = MIN(untagged(address), ARENA_END);
    range->start = MAX(align_down(start, PAGE_BYTES), PLOTS_START);
    range->end = align_up(start + MIN(size, ARENA_END - start), PAGE_BYTES);
    return count != 0 && range->start < range->end;
}

void plots_withhold(const void *address, size_t size)
{
    struct plot range;
    if (!clip(address, size, &range))
        return;
    const os_sigset mask = plots_lock();
    plots_convert(range.start, range.end, USE_PLAIN, USE_SPECIAL);
    plots_unlock(mask);
}

void plots_withhold_stack(void)
{
    plots_withhold((char *)__builtin_frame_address(0) - STACK_REACH, 2 * STACK_REACH);
}

static bool has_unpaged(const void *address, size_t size, bool plain_counts)
{
    struct plot range;
    if (!clip(address, size, &range))
        return false;
    const os_sigset mask = plots_lock();
    const size_t others =
        plots_bytes(range.start, range.end, USE_FREE) +
        (plain_counts ? plots_bytes(range.start, range.end, USE_UNFORKED) : 0) +
        plots_bytes(range.start, range.end, plain_counts ? USE_RESERVED : USE_PLAIN);
    plots_unlock(mask);
    return others < range.end - range.start;
}

bool plots_cover(const void *address, size_t size)
{
    return has_unpaged(address, size, true);
}

bool plots_are_altered(const void *address, size_t size)
{
    return inexact || (altered && has_unpaged(address, size, false));
}
