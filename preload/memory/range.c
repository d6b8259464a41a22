/* The calls that act on a range. It is cut into stretches: those that are paged go to the pager,
 * and the rest to the kernel. */
#include <sys/mman.h>

#include "guard/keep.h"
#include "memory/calls.h"
#include "os/os.h"
#include "stats/stats.h"

void memory_populate(char *start, size_t size, enum access access)
{
    const uint64_t limit = pager_allowance(), resident = stats->resident_bytes;
    size = MIN(size, limit - MIN(limit, resident));
    for (size_t done = 0, step = 0; done < size; done += step) {
        step = MIN(pager_pin_budget(), size - done);
        pager_pin(start + done, step, access);
        pager_unpin(start + done, step);
    }
}

static long populate(const struct stretch *part, enum access access)
{
    if (!(part->region.prot & (access == ACCESS_WRITE ? PROT_WRITE : PROT_READ)))
        return -EINVAL;
    memory_populate(part->start, part->size, access);
    return 0;
}

static long set_trait(const struct stretch *part, enum region_trait trait, bool on)
{
    if (((part->region.traits & trait) != 0) == on)
        return 0;
    keep_note_change(part->start);
    return pager_set_trait(part->start, part->size, trait, on);
}

/* ---- Guard markers, which must not reach the kernel: the pager may use them itself ---- */

static long note_marked_prot(const struct stretch *part, int prot)
{
    const long error = set_trait(part, ALL_ACCESS * TRAIT_MARKED_PROT, false);
    return error ? error
                 : pager_set_trait(part->start, part->size,
                                   TRAIT_MARKED | (unsigned)prot * TRAIT_MARKED_PROT, true);
}

static long install_markers(const struct stretch *part)
{
    if (part->region.traits & TRAIT_LOCKED)
        return -EINVAL;
    if (part->region.traits & TRAIT_MARKED)
        return 0;
    keep_note_change(part->start);
    long error = note_marked_prot(part, part->region.prot);
    if (!error)
        error = pager_protect(part->start, part->size, PROT_NONE);
    return error ? error : pager_discard(part->start, part->size);
}

static long remove_markers(const struct stretch *part)
{
    if (!(part->region.traits & TRAIT_MARKED))
        return 0;
    const int prot = (int)(part->region.traits / TRAIT_MARKED_PROT) & ALL_ACCESS;
    const long error = pager_protect(part->start, part->size, prot);
    return error ? error : set_trait(part, TRAIT_MARKED | ALL_ACCESS * TRAIT_MARKED_PROT, false);
}

/* ---- The calls ---- */

static long advise(const struct stretch *part, int advice)
{
    switch (advice) {
    case MADV_DONTNEED:
    case MADV_FREE:
        return part->region.traits & TRAIT_LOCKED ? -EINVAL
                                                  : pager_discard(part->start, part->size);
    case MADV_DONTNEED_LOCKED:
        return pager_discard(part->start, part->size);
    case MADV_DONTFORK:
    case MADV_DOFORK:
        return set_trait(part, TRAIT_DONTFORK, advice == MADV_DONTFORK);
    case MADV_WIPEONFORK:
    case MADV_KEEPONFORK:
        return set_trait(part, TRAIT_WIPEONFORK, advice == MADV_WIPEONFORK);
    case MADV_POPULATE_READ:
        return populate(part, ACCESS_READ);
    case MADV_POPULATE_WRITE:
        return populate(part, ACCESS_WRITE);
    case MADV_GUARD_INSTALL:
    case MADV_GUARD_REMOVE:
        if (memory_kernel(SYS_madvise, part->start, 0, advice) != 0)
            return -EINVAL; /* before Linux 6.13 */
        return advice == MADV_GUARD_INSTALL ? install_markers(part) : remove_markers(part);
    case MADV_DONTDUMP:
    case MADV_DODUMP:
        return memory_kernel(SYS_madvise, part->start, part->size, advice);
    case MADV_NORMAL: /* the pager makes these choices for itself */
    case MADV_RANDOM:
    case MADV_SEQUENTIAL:
    case MADV_WILLNEED:
    case MADV_MERGEABLE:
    case MADV_UNMERGEABLE:
    case MADV_HUGEPAGE:
    case MADV_NOHUGEPAGE:
    case MADV_COLD:
    case MADV_PAGEOUT:
    case MADV_COLLAPSE:
        return 0;
    default:
        return -EINVAL;
    }
}

static long protect(const struct stretch *part, long prot)
{
    if (prot & (PROT_GROWSDOWN | PROT_GROWSUP | (CPU_PROT_BITS & ~CPU_PROT_OPTIONAL)))
        return -EINVAL;
    prot &= ALL_ACCESS;
    if (part->region.traits & TRAIT_MARKED)
        return note_marked_prot(part, (int)prot);
    if (prot == part->region.prot)
        return 0;
    keep_note_change(part->start);
    return pager_protect(part->start, part->size, (int)prot);
}

static long apply_paged(long number, const struct stretch *part, const long args[6])
{
    switch (number) {
    case SYS_pkey_mprotect:
        return (int)args[3] == -1 || (int)args[3] == 0 ? protect(part, args[2]) : -EINVAL;
    case SYS_mprotect:
        return protect(part, args[2]);
    case SYS_madvise:
        return advise(part, (int)args[2]);
    case SYS_msync:
        if (args[2] & MS_INVALIDATE && part->region.traits & TRAIT_LOCKED)
            return -EBUSY;
        return args[2] & MS_SYNC && part->region.kind == REGION_API
                   ? pager_sync(part->start, part->size)
                   : 0;
    default:
        return set_trait(part, TRAIT_LOCKED, number != SYS_munlock);
    }
}

struct stretch memory_first_stretch(uintptr_t start, uintptr_t end)
{
    struct stretch part = {.start = (char *)start};
    if (start < ARENA_END && pager_query((void *)MAX(start, ARENA_START), &part.region)) {
        const uintptr_t from = (uintptr_t)part.region.start;
        end = MIN(end, from > start ? from : from + part.region.size);
        part.paged = from <= start && part.region.kind != REGION_FOREIGN;
    }
    part.size = end - start;
    return part;
}

static long unmap(uintptr_t start, uintptr_t end)
{
    const uintptr_t from = MAX(start, ARENA_START), to = MIN(end, ARENA_END);
    long error = end > to ? memory_kernel(SYS_munmap, to, end - to) : 0;
    if (!error && start < from)
        error = memory_kernel(SYS_munmap, start, from - start);
    keep_note_change((void *)from);
    return error ? error : pager_unmap((void *)from, to - from);
}

/* The kernel checks the other arguments before it sees that there is nothing to do; mprotect alone
 * does not. */
static long check_arguments(long number, uintptr_t start, size_t size, const long args[6])
{
    const long known_prot = 0xf | PROT_GROWSDOWN | PROT_GROWSUP | CPU_PROT_BITS;
    if (size == 0 || start % PAGE_BYTES != 0)
        return memory_kernel(number, start, 0, args[2], args[3]);
    if (number == SYS_mprotect || number == SYS_pkey_mprotect)
        return args[2] & ~known_prot ? -EINVAL : 0;
    return number == SYS_msync || number == SYS_mlock2 ? memory_kernel(number, start, 0, args[2])
                                                       : 0;
}

long memory_apply(long number, const long args[6])
{
    const bool locking = number == SYS_mlock || number == SYS_mlock2 || number == SYS_munlock;
    const uintptr_t address = (uintptr_t)args[0];
    const size_t size = (size_t)args[1];
    uintptr_t start = locking ? align_down(address, PAGE_BYTES) : address;
    const uintptr_t end = align_up(address + size, PAGE_BYTES);
    long result = check_arguments(number, start, size, args);
    if (result != 0 || size == 0)
        return result;
    if (end <= address || address + size < address) /* it wraps, so the kernel touches nothing */
        return memory_kernel(number, address, size, args[2], args[3]);
    if (number == SYS_munmap)
        return unmap(start, end);
    while (start < end) {
        const struct stretch part = memory_first_stretch(start, end);
        const long error = part.paged ? apply_paged(number, &part, args)
                                      : memory_kernel(number, start, part.size, args[2], args[3]);
        /* madvise and msync go on past a hole, and report it at the end. */
        if (error && !(error == -ENOMEM && (number == SYS_madvise || number == SYS_msync)))
            return error;
        result = result ? result : error;
        start += part.size;
    }
    return result;
}
