#include "heap/large.h"

#include <string.h>
#include <sys/mman.h>

#include "base/log.h"
#include "guard/keep.h"
#include "heap/lock.h"
#include "heap/reuse.h"
#include "heap/table.h"
#include "memory/asleep.h"
#include "os/os.h"
#include "shim/plots.h"
#include "shim/sleep.h"

#define KEPT_BLOCKS 32U

/* glibc maps a block of this size afresh, so programs count on calloc not to touch it. */
#define SPARSE_BYTES ((size_t)32 << 20)
#define MAX_COPIED_BYTES ((size_t)16 << 20)

struct block {
    void *start;
    size_t size;
    uint64_t freed_at;
};

/* Oldest first. Guarded by HEAP_LOCK_LARGE. */
static struct block kept[KEPT_BLOCKS] BULKY;
static unsigned kept_count;
static size_t kept_bytes;

/* Asking the pager for a block's size takes system calls, so the table has it too: no two blocks
 * of at least a unit start in the same one. An entry is the size, with the block's first page
 * within the unit and two flags in its low bits. */
#define ENTRY_KEPT ((uintptr_t)2)

static uintptr_t entry_tag(const void *start)
{
    return (uintptr_t)start % UNIT_BYTES / PAGE_BYTES << 2 | ENTRY_LARGE;
}

/* Returns false for a block that only the pager knows. */
static bool record(const void *start, size_t size, uintptr_t flags)
{
    return size >= UNIT_BYTES && table_set(start, size | entry_tag(start) | flags);
}

static void erase(const void *start, size_t size)
{
    if (size >= UNIT_BYTES && table_get(start))
        (void)table_set(start, 0);
}

size_t large_size_in_unit(const void *unit)
{
    const uintptr_t entry = table_get(unit);
    return (entry & (ENTRY_LARGE | ENTRY_KEPT)) == ENTRY_LARGE ? align_down(entry, PAGE_BYTES) : 0;
}

static bool is_kept(const void *address)
{
    return table_get(address) % PAGE_BYTES == (entry_tag(address) | ENTRY_KEPT);
}

size_t large_size(const void *block)
{
    if ((uintptr_t)block % PAGE_BYTES != 0)
        table_reject(block);
    const uintptr_t entry = table_get(block);
    if (entry % PAGE_BYTES == entry_tag(block))
        return align_down(entry, PAGE_BYTES);
    const size_t size = pager_block_size(block, REGION_MALLOC);
    if (size == 0 || is_kept(block))
        table_reject(block);
    return size;
}

void large_unmap(void *start, size_t size)
{
    erase(start, size);
    long error = 0;
    if (!asleep_syscall(SYS_munmap, (long[6]){(long)start, (long)size}, &error))
        error = pager_unmap(start, size);
    if (error)
        log_info("cannot give back %zu bytes at %p: %s", size, start, log_error_text(error));
}

static struct block remove_kept(unsigned index)
{
    const struct block block = kept[index];
    kept_count--;
    kept_bytes -= block.size;
    memmove(kept + index, kept + index + 1, (kept_count - index) * sizeof *kept);
    return block;
}

/* Called with the lock held, which it drops for each block that goes. */
static void trim(size_t bytes, unsigned count)
{
    while (kept_count > count || kept_bytes > bytes ||
           (kept_count && reuse_is_stale(kept[0].freed_at))) {
        const struct block block = remove_kept(0);
        heap_unlock(HEAP_LOCK_LARGE);
        large_unmap(block.start, block.size);
        heap_lock(HEAP_LOCK_LARGE);
    }
}

static void make_way(size_t allowance)
{
    heap_lock(HEAP_LOCK_LARGE);
    trim(allowance, KEPT_BLOCKS);
    heap_unlock(HEAP_LOCK_LARGE);
}

void *large_map(size_t size, size_t alignment, enum region_kind kind)
{
    const struct map_request request = {
        .size = size,
        .alignment = MAX(alignment, size >= CHUNK_BYTES ? CHUNK_BYTES : PAGE_BYTES),
        .prot = PROT_READ | PROT_WRITE,
        .kind = kind,
    };
    void *start = NULL;
    make_way(reuse_allowance(size));
    if (!pager_started())
        return asleep_map(NULL, size, request.alignment, request.prot, MAP_PRIVATE | MAP_ANONYMOUS);
    if (pager_map(&request, &start) == 0)
        return start;
    make_way(0);
    return pager_map(&request, &start) == 0 ? start : NULL;
}

/* The closest fit that is at most twice the size, and the newest of equals. */
static struct block take_kept(size_t size, size_t alignment)
{
    struct block found = {0};
    unsigned best = KEPT_BLOCKS;
    heap_lock(HEAP_LOCK_LARGE);
    trim(SIZE_MAX, KEPT_BLOCKS);
    for (unsigned i = 0; i < kept_count; i++) {
        if (kept[i].size >= size && ((uintptr_t)kept[i].start & (alignment - 1)) == 0 &&
            kept[i].size <= (best < KEPT_BLOCKS ? kept[best].size : 2 * size))
            best = i;
    }
    if (best < KEPT_BLOCKS)
        found = remove_kept(best);
    heap_unlock(HEAP_LOCK_LARGE);
    return found;
}

void *large_alloc(size_t size, size_t alignment, bool zeroed)
{
    if (size > ARENA_BYTES || alignment > ARENA_BYTES)
        return NULL;
    const bool asleep = !pager_started(); /* and then only the table can know the size */
    size = align_up(MAX(size, asleep ? UNIT_BYTES : 1), PAGE_BYTES);
    const bool reusable = !zeroed || size < SPARSE_BYTES;
    struct block block = reusable ? take_kept(size, alignment) : (struct block){0};
    if (!block.start)
        block = (struct block){.start = large_map(size, alignment, REGION_MALLOC), .size = size};
    else if (zeroed)
        memset(block.start, 0, size);
    if (!block.start || record(block.start, block.size, 0) || !asleep)
        return block.start;
    large_unmap(block.start, block.size);
    return NULL;
}

/* glibc unmaps a large block, so programs free one without undoing mprotect or mlock. */
static bool is_plain(const void *start, size_t size)
{
    const char *const end = (const char *)start + size;
    struct region_info region;
    if (plots_are_altered(start, size))
        return false;
    if (!keep_heap_changed() || !pager_query(start, &region) || (char *)region.start >= end)
        return true;
    return region.start <= start && (char *)region.start + region.size >= end &&
           region.kind != REGION_FOREIGN && region.prot == (PROT_READ | PROT_WRITE) &&
           region.traits == 0;
}

void large_free(void *block)
{
    const size_t size = large_size(block);
    const size_t allowance = reuse_allowance(0);
    if (size > allowance || !is_plain(block, size) || !record(block, size, ENTRY_KEPT)) {
        large_unmap(block, size);
        return;
    }
    heap_lock(HEAP_LOCK_LARGE);
    trim(allowance - size, KEPT_BLOCKS - 1);
    kept[kept_count++] = (struct block){block, size, reuse_now()};
    kept_bytes += size;
    heap_unlock(HEAP_LOCK_LARGE);
}

/* Returns the new start, or -errno. What was had asleep and outgrows the sleep has to be copied. */
static long move_pages(void *block, size_t old_size, size_t size)
{
    long result = 0;
    void *moved = NULL;
    if (sleep_lasts &&
        asleep_syscall(SYS_mremap,
                       (long[6]){(long)block, (long)old_size, (long)size, MREMAP_MAYMOVE}, &result))
        return result;
    result = pager_started() ? pager_remap(block, old_size, size, MREMAP_MAYMOVE, NULL, &moved)
                             : -ENOMEM;
    return result ? result : (long)moved;
}

static void *remap(void *block, size_t old_size, size_t size)
{
    size = align_up(MAX(size, sleep_has_begun() ? UNIT_BYTES : 1), PAGE_BYTES);
    erase(block, old_size); /* first: once it has moved, its address may be another thread's */
    const long moved = move_pages(block, old_size, size);
    if (moved < 0) {
        record(block, old_size, 0);
        return NULL;
    }
    record((void *)moved, size, 0);
    return (void *)moved;
}

/* Copying resident pages costs less than faulting in new ones. */
static void *move_to_kept(void *block, size_t old_size, size_t size)
{
    if (old_size > MAX_COPIED_BYTES || heap_reentered() || !is_plain(block, old_size) ||
        !pager_present(block, old_size, ACCESS_READ))
        return NULL;
    const struct block found = take_kept(size, PAGE_BYTES);
    if (!found.start)
        return NULL;
    record(found.start, found.size, 0);
    memcpy(found.start, block, old_size);
    large_free(block);
    return found.start;
}

void *large_resize(void *block, size_t size)
{
    const size_t old_size = large_size(block);
    if (size <= old_size)
        return size >= old_size / 2 ? block : remap(block, old_size, size);
    if (size > ARENA_BYTES)
        return NULL;
    /* Untouched room costs nothing, and spares a block that grows in small steps most moves. */
    const size_t roomy = old_size + old_size / 8;
    void *moved = move_to_kept(block, old_size, size);
    if (!moved && roomy > size)
        moved = remap(block, old_size, roomy);
    return moved ? moved : remap(block, old_size, size);
}
