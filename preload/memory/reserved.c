#include "memory/reserved.h"

#include <string.h>
#include <sys/mman.h>

#include "base/log.h"
#include "guard/guard.h"
#include "memory/calls.h"
#include "os/lock.h"
#include "os/os.h"
#include "shim/aside.h"
#include "shim/shim.h"
#include "shim/sleep.h"

/* The pager fills the arena from below. */
#define FIRST (ARENA_START + ARENA_BYTES / 2)

#define FIRST_MARKER_ADVICE 102

enum use {
    USE_FREE,
    USE_RESERVED, /* and never opened, so it holds nothing */
    USE_OPENED,   /* counts as unpaged memory */
    USE_OTHER,    /* a mapping that is never paged, such as a file's */
};

/* It lasts up to the next one. The last is empty, at ARENA_END. */
struct plot {
    uintptr_t start;
    enum use use;
};

static struct lock lock = {.rank = LOCK_RESERVED};
static struct plot *plots;
static size_t capacity;
static _Atomic size_t count; /* 0 before the first reservation, and once they are handed over */

/* For one call of set_use. */
static bool make_room(void)
{
    if (count + 4 <= capacity)
        return true;
    const size_t more = MAX(2 * capacity, PAGE_BYTES / sizeof *plots);
    struct plot *const grown = os_resize(plots, capacity * sizeof *plots, more * sizeof *plots);
    if (grown) {
        plots = grown;
        capacity = more;
    }
    return grown != NULL;
}

static size_t plot_at(uintptr_t address)
{
    size_t low = 0;
    for (size_t high = count; high - low > 1;) {
        const size_t middle = (low + high) / 2;
        *(plots[middle].start <= address ? &low : &high) = middle;
    }
    return low;
}

static size_t bytes_in_use(uintptr_t start, uintptr_t end, enum use use)
{
    size_t bytes = 0;
    for (size_t i = plot_at(start); plots[i].start < end; i++) {
        if (plots[i].use == use)
            bytes += MIN(end, plots[i + 1].start) - MAX(start, plots[i].start);
    }
    return bytes;
}

static void set_use(uintptr_t start, uintptr_t end, enum use use)
{
    size_t from = plot_at(start);
    const size_t last = plot_at(end);
    const struct plot after = {end, plots[last].use};
    from += plots[from].start < start;
    struct plot fresh[2];
    size_t added = 0;
    if (from == 0 || plots[from - 1].use != use)
        fresh[added++] = (struct plot){start, use};
    if (after.use != use || end == ARENA_END)
        fresh[added++] = after;
    memmove(plots + from + added, plots + last + 1, (count - last - 1) * sizeof *plots);
    memcpy(plots + from, fresh, added * sizeof *plots);
    count = from + added + (count - last - 1);
}

static void *place(size_t size, int flags)
{
    if (count == 0) {
        plots[0] = (struct plot){FIRST, USE_FREE};
        plots[1] = (struct plot){ARENA_END, USE_FREE};
        count = 2;
    }
    for (size_t i = 0; i + 1 < count; i++) {
        const uintptr_t start =
            align_up(plots[i].start, size >= CHUNK_BYTES ? CHUNK_BYTES : PAGE_BYTES);
        if (plots[i].use != USE_FREE || start + size > plots[i + 1].start)
            continue;
        const long made =
            memory_kernel(SYS_mmap, start, size, PROT_NONE, flags | MAP_FIXED_NOREPLACE, -1, 0);
        if (made == (long)start) {
            set_use(start, start + size, USE_RESERVED);
            return (void *)start;
        }
        if (made >= 0) /* a kernel that takes the flag for a hint */
            os_free((void *)made, size);
        break;
    }
    return NULL;
}

/* Under an ancestor's filter, calls on the arena trap and need the guard. */
void *reserved_make(size_t size, int flags)
{
    if (!sleep_lasts || (count == 0 && (guard_may_be_filtered() || aside_is_needed())))
        return NULL;
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    void *const start = sleep_lasts && make_room() ? place(size, flags) : NULL;
    lock_release(&lock);
    os_set_signal_mask(mask);
    return start;
}

static enum use use_after(long number, const long args[6])
{
    const int flags = (int)args[3];
    if (number != SYS_mmap)
        return number == SYS_munmap ? USE_FREE : USE_OPENED;
    if (!memory_flags_allow_paging(flags))
        return USE_OTHER;
    return (int)args[2] == PROT_NONE ? USE_RESERVED : USE_OPENED;
}

/* The kernel does all that it can of a change of protection, so a failure may have opened some. */
static bool open_part(uintptr_t start, uintptr_t end)
{
    for (uintptr_t at = start, stop = 0; at < end; at = stop) {
        const size_t index = plot_at(at);
        stop = MIN(end, plots[index + 1].start);
        if (plots[index].use != USE_RESERVED)
            continue;
        if (!make_room() || !sleep_admit(stop - at))
            return false;
        set_use(at, stop, USE_OPENED);
    }
    return true;
}

static bool is_lasting(int advice)
{
    return advice == MADV_DONTFORK || advice == MADV_WIPEONFORK || advice >= FIRST_MARKER_ADVICE;
}

/* Returns false, with nothing done, if the call is for the pager. */
static bool carry_out(long number, const long args[6], uintptr_t start, uintptr_t end, long *result)
{
    const bool replaces = number == SYS_mmap || number == SYS_munmap;
    const bool protects = number == SYS_mprotect || number == SYS_pkey_mprotect;
    const enum use use = use_after(number, args);
    const size_t opened = bytes_in_use(start, end, USE_OPENED);
    const size_t added = replaces && use == USE_OPENED ? end - start - opened : 0;
    /* Traits would be lost in the handing over, so what gets one stays the kernel's. */
    const bool marks = number == SYS_mlock || number == SYS_mlock2 ||
                       (number == SYS_madvise && is_lasting((int)args[2]));
    if (((protects && (int)args[2] != PROT_NONE) || marks) && !open_part(start, end))
        return false;
    if (!make_room() || (added && !sleep_admit(added)))
        return false;
    *result = cpu_syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]);
    if (replaces && *result >= 0)
        set_use(start, end, use);
    if (replaces)
        sleep_dismiss(*result < 0 ? added : use == USE_OPENED ? 0 : opened);
    return true;
}

static void hand_over(void)
{
    for (size_t i = 0; i + 1 < count; i++) {
        const struct map_request request = {.address = (void *)plots[i].start,
                                            .size = plots[i + 1].start - plots[i].start,
                                            .kind = REGION_MMAP,
                                            .placement = PLACE_REPLACE};
        void *start = NULL;
        const int error = plots[i].use == USE_RESERVED ? pager_map(&request, &start) : 0;
        if (error)
            log_warning("%s of reserved memory will not be paged: %s",
                        text_bytes(request.size).text, log_error_text(error));
    }
}

static bool names_range(long number, const long args[6])
{
    if (number == SYS_mmap)
        return args[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE);
    return number == SYS_munmap || number == SYS_mprotect || number == SYS_pkey_mprotect ||
           number == SYS_madvise || number == SYS_mlock || number == SYS_mlock2 ||
           number == SYS_mremap;
}

bool reserved_syscall(long number, const long args[6], long *result)
{
    const uintptr_t start = align_down((uintptr_t)args[0], PAGE_BYTES);
    const uintptr_t end = align_up((uintptr_t)args[0] + (size_t)args[1], PAGE_BYTES);
    const bool moves_in = number == SYS_mremap && (args[3] & MREMAP_FIXED) &&
                          memory_meets_arena((uintptr_t)args[4], (size_t)args[2]);
    if (count == 0 || !names_range(number, args) ||
        (!moves_in && (end <= start || end <= FIRST || start >= ARENA_END)))
        return false;
    const bool simple = number != SYS_mremap && start >= FIRST && end <= ARENA_END;
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    const bool done = count && sleep_lasts && simple && carry_out(number, args, start, end, result);
    if (count && !done && shim_engage())
        hand_over();
    if (!done) { /* even without a pager: what the kernel does from here on is not known */
        sleep_end();
        count = 0;
    }
    lock_release(&lock);
    os_set_signal_mask(mask);
    return done;
}

void reserved_before_fork(void)
{
    lock_acquire(&lock);
}

void reserved_after_fork(void)
{
    lock_release(&lock);
}
