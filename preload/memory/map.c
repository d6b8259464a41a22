/* mmap and mremap. */
#include <string.h>
#include <sys/mman.h>

#include "base/config.h"
#include "base/log.h"
#include "guard/keep.h"
#include "memory/asleep.h"
#include "memory/calls.h"
#include "memory/lock_all.h"
#include "os/os.h"
#include "shim/aside.h"
#include "shim/meter.h"
#include "shim/plots.h"
#include "shim/shim.h"
#include "shim/sleep.h"

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)
#define PLACED (MAP_FIXED | MAP_FIXED_NOREPLACE)
#define MOVE_TO (MREMAP_MAYMOVE | MREMAP_FIXED)

/* One reservation may not crowd everything else out of the arena. */
#define MAX_MANAGED_BYTES (ARENA_BYTES / 4)

/* A mapping of the kernel's that has grown to this is worth a look at /proc, and a copy. */
#define LEAST_ADOPTED_BYTES ((size_t)2 << 20)

struct mapping {
    char *address;
    size_t size;
    int prot;
    int flags;
    long fd;
    long offset;
};

static bool can_be_paged(const struct mapping *map)
{
    return memory_flags_allow_paging(map->flags) && !(map->prot & CPU_PROT_BITS) &&
           (size_t)map->offset % PAGE_BYTES == 0 && !memory_is_all_locked();
}

static long map_paged(const struct mapping *map, enum placement placement)
{
    const bool free_choice = placement == PLACE_ANYWHERE || placement == PLACE_HINT;
    const struct map_request request = {
        .address = placement == PLACE_ANYWHERE ? NULL : map->address,
        .size = map->size,
        .alignment = placement == PLACE_ANYWHERE && map->size >= CHUNK_BYTES ? CHUNK_BYTES : 0,
        .prot = map->prot & ALL_ACCESS,
        .kind = REGION_MMAP,
        .placement = placement,
    };
    void *start = NULL;
    if (!free_choice)
        keep_note_change(map->address);
    const int error = pager_map(&request, &start);
    if (error)
        return error;
    if ((map->flags & (MAP_POPULATE | MAP_NONBLOCK)) == MAP_POPULATE)
        memory_populate(start, map->size, map->prot & PROT_WRITE ? ACCESS_WRITE : ACCESS_READ);
    return (long)start;
}

static long map_elsewhere(const struct mapping *map)
{
    return memory_kernel(SYS_mmap, 0, map->size, map->prot, map->flags & ~PLACED, map->fd,
                         map->offset);
}

long memory_move_unpaged(char *old, size_t old_size, size_t size, int flags, char *target)
{
    const bool ceded = arena_contains(target);
    if (ceded)
        keep_note_change(target);
    const int error = ceded ? pager_cede(target, size) : 0;
    if (error)
        return error;
    const long moved = memory_kernel(SYS_mremap, old, old_size, size, flags | MOVE_TO, target);
    if (moved < 0 && ceded)
        (void)pager_unmap(target, size); /* the first error is the one to report */
    return moved;
}

/* It is made elsewhere first, so that a request which the kernel refuses destroys nothing. */
static long map_unpaged_in_arena(const struct mapping *map)
{
    const long made = map_elsewhere(map);
    if (made < 0)
        return made;
    const struct mapping claim = {.address = map->address, .size = map->size};
    long result = map->flags & MAP_FIXED_NOREPLACE ? map_paged(&claim, PLACE_NOREPLACE) : 0;
    if (result >= 0)
        result = memory_move_unpaged((char *)made, map->size, map->size, 0, map->address);
    if (result < 0)
        os_free((void *)made, map->size);
    return result;
}

static long map_fixed(const struct mapping *map)
{
    if ((uintptr_t)map->address % PAGE_BYTES != 0)
        return -EINVAL;
    if (!memory_within_arena((uintptr_t)map->address, map->size))
        return -ENOMEM;
    if (!can_be_paged(map))
        return map_unpaged_in_arena(map);
    return map_paged(map, map->flags & MAP_FIXED_NOREPLACE ? PLACE_NOREPLACE : PLACE_REPLACE);
}

/* ---- Hints outside the arena ----
 *
 * A mapping at its hint cannot be paged. Runtimes give one when they reserve their heap, or one for
 * each piece of it, and take another address as gladly, so those hints are overruled. A program
 * that needs its address gives the reservation straight back and tries the next. The JVM does that
 * a few dozen times before it settles for any address, and for ZGC thousands of times before it
 * gives up. */

#define MOST_HINTS_HONOURED 32
#define REFUSALS_OF_ONE_THAT_INSISTS 256

static _Thread_local struct {
    long start; /* of the reservation that this thread's last memory call made */
    size_t size;
    unsigned refusals;
} overruled;

static _Atomic bool insists;
static _Atomic unsigned honoured;

void memory_note_call(long number, const long args[6])
{
    if (overruled.start == 0)
        return;
    const bool refused = number == SYS_munmap && args[0] == overruled.start &&
                         align_up((size_t)args[1], PAGE_BYTES) == overruled.size;
    overruled.start = 0;
    overruled.refusals = refused ? overruled.refusals + 1 : 0;
    if (overruled.refusals == REFUSALS_OF_ONE_THAT_INSISTS && !atomic_exchange(&insists, true))
        log_info("the program insists on its own addresses: memory there will not be paged");
}

static bool gets_its_hint(const struct mapping *map)
{
    const bool reserves = map->prot == PROT_NONE || map->flags & MAP_NORESERVE;
    if (!map->address || ((reserves || honoured >= MOST_HINTS_HONOURED) && !insists))
        return false;
    const long trial = memory_kernel(SYS_mmap, map->address, map->size, PROT_NONE,
                                     ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (trial >= 0)
        os_free((void *)trial, map->size);
    honoured += trial == (long)map->address;
    return trial == (long)map->address;
}

/* ---- mmap ---- */

static bool arena_is_ours(void)
{
    return shim_preloaded() ? shim_engage() : pager_started();
}

static bool map_asleep(const struct mapping *map, long *result)
{
    const bool hinted = arena_contains(map->address) && plots_exist();
    if ((map->prot == PROT_NONE || hinted || sleep_outgrows_glibc(map->size)) && asleep_can_map()) {
        const void *const start = asleep_map(map->address, map->size, 0, map->prot, map->flags);
        *result = start ? (long)start : -ENOMEM;
        return start || sleep_lasts;
    }
    if (!sleep_admit(map->size))
        return false;
    const bool may_follow_hint = !memory_meets_arena((uintptr_t)map->address, map->size);
    *result = may_follow_hint ? memory_kernel(SYS_mmap, map->address, map->size, map->prot,
                                              map->flags, map->fd, map->offset)
                              : map_elsewhere(map);
    if (*result >= 0)
        meter_note((void *)*result, map->size);
    sleep_dismiss(map->size);
    return true;
}

static bool map_ours(const struct mapping *map, bool hinted, long *result)
{
    if (map_asleep(map, result))
        return true;
    if (!shim_engage())
        return false;
    *result = map_paged(map, hinted ? PLACE_HINT : PLACE_ANYWHERE);
    return true;
}

bool memory_map(const long args[6], long *result)
{
    struct mapping map = {(char *)args[0], align_up((size_t)args[1], PAGE_BYTES),
                          (int)args[2],    (int)args[3],
                          args[4],         args[5]};
    if (map.size == 0)
        return false;
    const bool in_arena = memory_meets_arena((uintptr_t)map.address, map.size) && map.address;
    if (map.flags & PLACED) {
        /* A program that wants our addresses before we do can have them, and is not paged. */
        const bool at_gate = GATE_ADDRESS - (uintptr_t)map.address < map.size;
        const bool fits = memory_within_arena((uintptr_t)map.address, map.size);
        if (!(in_arena || at_gate) || !(fits ? arena_is_ours() : pager_started()))
            return false;
        *result = map_fixed(&map);
        return true;
    }
    map.address = (char *)align_down((uintptr_t)map.address, PAGE_BYTES);
    const bool hinted = memory_within_arena((uintptr_t)map.address, map.size);
    if (can_be_paged(&map) && shim_preloaded() &&
        (hinted || map.size >= config.threshold ||
         memory_pages_small(map.address, map.size, map.prot)) &&
        map.size <= MAX_MANAGED_BYTES && (in_arena || !gets_its_hint(&map)) &&
        map_ours(&map, hinted, result)) {
        if (map.address && !in_arena && map.prot == PROT_NONE) {
            overruled.start = *result;
            overruled.size = map.size;
        }
        return true;
    }
    if (!in_arena || aside_is_chosen())
        return false;
    *result = map_elsewhere(&map);
    return true;
}

/* ---- mremap ---- */

struct move {
    char *old;
    size_t old_size;
    size_t size;
    int flags;
    char *target;
};

static long check_move(const struct move *move)
{
    const bool keeps_old = move->flags & MREMAP_DONTUNMAP;
    const uintptr_t old = (uintptr_t)move->old, target = (uintptr_t)move->target;
    if ((move->flags & ~(MOVE_TO | MREMAP_DONTUNMAP)) || old % PAGE_BYTES || move->size == 0 ||
        (move->flags && !(move->flags & MREMAP_MAYMOVE)) ||
        (keeps_old && move->size != move->old_size))
        return -EINVAL;
    if (arena_contains(move->old) && !memory_within_arena(old, move->old_size))
        return -EFAULT;
    if (!(move->flags & MREMAP_FIXED))
        return 0;
    if (target % PAGE_BYTES || target != untagged(move->target) || target + move->size < target ||
        (target < old + move->old_size && old < target + move->size))
        return -EINVAL;
    const bool straddles =
        memory_meets_arena(target, move->size) && !memory_within_arena(target, move->size);
    return straddles ? -ENOMEM : 0;
}

static long vacate(const struct move *move, long moved)
{
    if (moved < 0 || move->old_size == 0 || move->flags & MREMAP_DONTUNMAP)
        return moved;
    const int error = pager_unmap(move->old, move->old_size);
    return error ? error : moved;
}

/* A mapping of the kernel's may not grow where it is, into space that the pager takes for free. */
static long remap_ceded(const struct move *move)
{
    if (move->flags & MREMAP_FIXED)
        return vacate(move, memory_move_unpaged(move->old, move->old_size, move->size, move->flags,
                                                move->target));
    if (move->size <= move->old_size && !(move->flags & MREMAP_DONTUNMAP)) {
        const size_t excess = move->old_size - move->size;
        const int error = excess ? pager_unmap(move->old + move->size, excess) : 0;
        return error ? error : (long)move->old;
    }
    char *const room = move->flags & MREMAP_MAYMOVE ? os_alloc(move->size) : NULL;
    if (!room)
        return -ENOMEM;
    const long moved =
        memory_move_unpaged(move->old, move->old_size, move->size, move->flags, room);
    if (moved < 0)
        os_free(room, move->size);
    return vacate(move, moved);
}

/* Pins spare the copy its faults. */
static void copy_pinned(char *to, const char *from, size_t size)
{
    for (size_t done = 0, step = 0; done < size; done += step) {
        step = MIN(align_down(pager_pin_budget(), PAGE_BYTES), size - done);
        pager_pin(from + done, step, ACCESS_READ);
        pager_pin(to + done, step, ACCESS_WRITE);
        memcpy(to + done, from + done, step);
        pager_unpin(to + done, step);
        pager_unpin(from + done, step);
    }
}

/* Nothing outside the arena can be paged, so the contents have to come back for good. */
static long copy_out(const struct move *move, const struct region_info *region)
{
    const size_t kept = MIN(move->old_size, move->size);
    if (kept == 0)
        return -EINVAL;
    if (move->old + kept > (char *)region->start + region->size)
        return -EFAULT;
    long result = memory_kernel(SYS_mmap, move->target, move->size, PROT_READ | PROT_WRITE,
                                ANONYMOUS | MAP_FIXED, -1, 0);
    if (result >= 0)
        result = pager_protect(move->old, kept, region->prot | PROT_READ);
    if (result < 0)
        return result;
    copy_pinned(move->target, move->old, kept);
    result = memory_kernel(SYS_mprotect, move->target, move->size, region->prot);
    if (result == 0)
        result = pager_protect(move->old, kept, region->prot);
    if (result == 0 && move->flags & MREMAP_DONTUNMAP)
        result = pager_discard(move->old, kept);
    return vacate(move, result < 0 ? result : (long)move->target);
}

static long remap(const struct move *move)
{
    struct region_info region;
    if (!arena_contains(move->old))
        return memory_move_unpaged(move->old, move->old_size, move->size, move->flags,
                                   move->target);
    if (!pager_query(move->old, &region) || (char *)region.start > move->old)
        return -EFAULT;
    if (region.kind == REGION_FOREIGN)
        return remap_ceded(move);
    if (move->flags & MREMAP_FIXED && !arena_contains(move->target))
        return copy_out(move, &region);
    void *moved = NULL;
    const int error =
        pager_remap(move->old, move->old_size, move->size, move->flags, move->target, &moved);
    return error ? error : (long)moved;
}

/* One that was made asleep may have any size, and is looked at each time it has grown an eighth. */
static bool is_worth_inquiry(const struct move *move)
{
    const size_t worthwhile = MAX(config.threshold, LEAST_ADOPTED_BYTES);
    if (move->size < worthwhile || move->size <= move->old_size)
        return false;
    return move->old_size < worthwhile ||
           (sleep_has_begun() && (move->old_size ^ move->size) > move->old_size / 8);
}

static bool grow_asleep(const struct move *move, long *result)
{
    if (move->size <= move->old_size || !sleep_admit(move->size - move->old_size))
        return false;
    *result =
        memory_kernel(SYS_mremap, move->old, move->old_size, move->size, move->flags, move->target);
    if (*result >= 0)
        meter_note((void *)*result, move->size);
    sleep_dismiss(move->size - move->old_size);
    return true;
}

static long copy_in(const struct move *move)
{
    const struct mapping map = {
        .size = move->size, .prot = PROT_READ | PROT_WRITE, .flags = ANONYMOUS};
    const bool asleep = asleep_can_map();
    long fresh = asleep ? (long)asleep_map(NULL, map.size, 0, map.prot, map.flags) : 0;
    if (fresh == 0)
        fresh =
            !(asleep && sleep_lasts) && shim_engage() ? map_paged(&map, PLACE_ANYWHERE) : -ENOMEM;
    if (fresh >= 0)
        copy_pinned((char *)fresh, move->old, move->old_size);
    return fresh;
}

/* A growing mapping of the kernel's comes over to us. */
static bool adopt(const struct move *move, long *result)
{
    const struct mapping map = {
        .size = move->size, .prot = PROT_READ | PROT_WRITE, .flags = ANONYMOUS};
    if (move->flags != MREMAP_MAYMOVE || move->old_size == 0 || !shim_preloaded())
        return false;
    if (!is_worth_inquiry(move) || move->size > MAX_MANAGED_BYTES || check_move(move) != 0 ||
        !can_be_paged(&map) || !memory_is_ordinary(move->old, move->old_size))
        return false;
    *result = copy_in(move);
    if (*result < 0)
        return false;
    os_free(move->old, move->old_size);
    return true;
}

/* What was opened asleep lies in the arena but in no region. To the program it may be one mapping
 * with the paged memory beside it. */
static long remap_after_sleep(const struct move *move)
{
    const bool grows = move->flags == MREMAP_MAYMOVE && move->size > move->old_size;
    bool has_regions = false, has_opened = false, ordinary = grows;
    for (char *at = move->old, *const end = at + move->old_size; at < end && arena_contains(at);) {
        const struct stretch part = memory_first_stretch((uintptr_t)at, (uintptr_t)end);
        const bool opened = !part.region.size || (char *)part.region.start > at;
        if (opened && memory_kernel(SYS_msync, at, part.size, MS_ASYNC) != 0)
            return -EFAULT;
        *(opened ? &has_opened : &has_regions) = true;
        ordinary = ordinary && (opened ? memory_is_ordinary(at, part.size)
                                       : part.paged && part.region.traits == 0 &&
                                             part.region.prot == (PROT_READ | PROT_WRITE));
        at += part.size;
    }
    if (!has_opened)
        return remap(move);
    if (ordinary)
        return vacate(move, copy_in(move));
    const bool only_shrinks = move->size <= move->old_size && !(move->flags & ~MREMAP_MAYMOVE);
    return has_regions && !only_shrinks ? -EFAULT : remap_ceded(move);
}

bool memory_remap(const long args[6], long *result)
{
    const struct move move = {
        .old = (char *)args[0],
        .old_size = align_up((size_t)args[1], PAGE_BYTES),
        .size = align_up((size_t)args[2], PAGE_BYTES),
        .flags = (int)args[3],
        .target = args[3] & MREMAP_FIXED ? (char *)args[4] : NULL,
    };
    const bool into_arena = move.target && memory_meets_arena((uintptr_t)move.target, move.size);
    if (!arena_contains(move.old) && !into_arena)
        return sleep_outgrows_glibc(move.size - MIN(move.size, move.old_size))
                   ? adopt(&move, result) || grow_asleep(&move, result)
                   : grow_asleep(&move, result) || adopt(&move, result);
    if (!arena_is_ours())
        return false;
    *result = check_move(&move);
    if (*result == 0)
        *result = sleep_has_begun() ? remap_after_sleep(&move) : remap(&move);
    return true;
}
