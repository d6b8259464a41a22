#include "memory/asleep.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include "base/log.h"
#include "guard/guard.h"
#include "memory/calls.h"
#include "memory/lock_all.h"
#include "pager/pager.h"
#include "shim/aside.h"
#include "shim/plots.h"
#include "shim/shim.h"
#include "shim/sleep.h"
#include "signal/trap.h"

#define FIRST_MARKER_ADVICE 102
#define READ_WRITE (PROT_READ | PROT_WRITE)

static bool handed_over; /* under the lock of the plots */

/* Under an ancestor's filter, calls on the arena trap and need the guard, which a vfork child would
 * keep to itself. */
bool asleep_can_map(void)
{
    static _Atomic bool ready;
    if (!ready && sleep_lasts && !trap_on_loan() && !aside_is_needed()) {
        if (guard_may_be_filtered())
            guard_start();
        ready = true;
    }
    return ready && sleep_lasts;
}

/* ---- New mappings ---- */

static enum use use_of(int prot, int flags)
{
    if (!memory_flags_allow_paging(flags))
        return USE_OTHER;
    if (prot == PROT_NONE)
        return USE_RESERVED;
    return prot == READ_WRITE ? USE_PLAIN : USE_SPECIAL;
}

static bool is_free(uintptr_t start, size_t size)
{
    return start >= PLOTS_START && start < ARENA_END && plots_from(start).use == USE_FREE &&
           size <= plots_from(start).end - start;
}

static uintptr_t find_gap(size_t size, size_t alignment)
{
    return plots_find_gap(size, MAX(alignment, size >= CHUNK_BYTES ? CHUNK_BYTES : PAGE_BYTES));
}

static long map_at(uintptr_t start, size_t size, int prot, int flags)
{
    const long made =
        start ? memory_kernel(SYS_mmap, start, size, prot, flags | MAP_FIXED_NOREPLACE, -1, 0)
              : -EEXIST;
    if (made < 0 || made == (long)start)
        return MIN(made, 0);
    os_free((void *)made, size); /* a kernel that takes the flag for a hint */
    return -EEXIST;
}

/* Paging helps against a commit limit, but only takes more address space. */
static bool is_final(long error)
{
    struct rlimit limit = {0};
    return error == -ENOMEM && os_call(SYS_prlimit64, 0, RLIMIT_AS, NULL, &limit) == 0 &&
           limit.rlim_cur != RLIM_INFINITY;
}

void *asleep_map(const void *hint, size_t size, size_t alignment, int prot, int flags)
{
    const size_t counted = prot == PROT_NONE ? 0 : size;
    const os_sigset mask = plots_lock();
    uintptr_t start = 0;
    long error = -ENOMEM;
    if (plots_make_room() && (counted ? sleep_admit(counted) : sleep_lasts)) {
        start = is_free((uintptr_t)hint, size) ? (uintptr_t)hint : find_gap(size, alignment);
        error = map_at(start, size, prot, flags);
        if (error)
            sleep_dismiss(counted);
        else
            plots_set(start, start + size, use_of(prot, flags));
    }
    plots_unlock(mask);
    if (error && !is_final(error))
        sleep_end();
    return error ? NULL : (void *)start;
}

/* ---- Calls on what is there. These return false, with nothing done, if it takes the pager ---- */

struct request {
    long number;
    const long *args;
    uintptr_t start, end; /* the pages that it names */
};

static long issue(const struct request *request)
{
    const long *const args = request->args;
    return cpu_syscall(request->number, args[0], args[1], args[2], args[3], args[4], args[5]);
}

static bool replace(const struct request *request, long *result)
{
    const uintptr_t start = request->start, end = request->end;
    const enum use use = request->number == SYS_munmap
                             ? USE_FREE
                             : use_of((int)request->args[2], (int)request->args[3]);
    const size_t before = plots_bytes(start, end, USE_PLAIN) + plots_bytes(start, end, USE_SPECIAL);
    const size_t after = use == USE_PLAIN || use == USE_SPECIAL ? end - start : 0;
    const size_t added = after - MIN(after, before);
    if (!plots_make_room() || (added && !sleep_admit(added)))
        return false;
    *result = issue(request);
    if (*result >= 0)
        plots_set(start, end, use);
    sleep_dismiss(*result < 0 ? added : before + added - after);
    return true;
}

static int advice_of(const struct request *request)
{
    return request->number == SYS_madvise ? (int)request->args[2] : MADV_NORMAL;
}

/* The pager would not know of these, so what gets one stays the kernel's. */
static bool leaves_mark(const struct request *request)
{
    return request->number == SYS_mlock || request->number == SYS_mlock2 ||
           advice_of(request) == MADV_WIPEONFORK || advice_of(request) >= FIRST_MARKER_ADVICE;
}

static bool concerns_forks(const struct request *request)
{
    return advice_of(request) == MADV_DONTFORK || advice_of(request) == MADV_DOFORK;
}

static size_t reserved_bytes(uintptr_t start, uintptr_t end)
{
    return plots_bytes(start, end, USE_RESERVED) + plots_bytes(start, end, USE_UNFORKED);
}

static bool protects(const struct request *request)
{
    return request->number == SYS_mprotect || request->number == SYS_pkey_mprotect;
}

/* The kernel does all that it can of a change of protection, so a failure may have opened some. */
static bool change(const struct request *request, long *result)
{
    const uintptr_t start = request->start, end = request->end;
    const int prot = (int)request->args[2];
    const bool opens = leaves_mark(request) || (protects(request) && prot != PROT_NONE);
    const size_t added = opens ? reserved_bytes(start, end) : 0;
    if (added && !sleep_admit(added))
        return false;
    *result = issue(request);
    const bool stays_plain = protects(request) && prot == READ_WRITE;
    if (opens) {
        plots_convert(start, end, USE_RESERVED,
                      stays_plain && *result == 0 ? USE_PLAIN : USE_SPECIAL);
        plots_convert(start, end, USE_UNFORKED, USE_SPECIAL);
    } else if (advice_of(request) == MADV_DONTFORK && *result != -EINVAL) {
        plots_convert(start, end, USE_RESERVED, USE_UNFORKED);
    } else if (advice_of(request) == MADV_DOFORK && *result != -EINVAL) {
        plots_convert(start, end, USE_UNFORKED, USE_RESERVED);
    }
    if (!stays_plain)
        plots_convert(start, end, USE_PLAIN, USE_SPECIAL);
    return true;
}

/* Returns the new start, or -errno. */
static long grow(const struct request *request, size_t size)
{
    const uintptr_t start = request->start, old_size = request->end - start;
    if (is_free(request->end, size - old_size) &&
        memory_kernel(SYS_mremap, start, old_size, size, 0) >= 0)
        return (long)start;
    const uintptr_t target = request->args[3] ? find_gap(size, 0) : 0;
    /* A trial finds a mapping that was made behind libc's back. The kernel looks for one before it
     * counts address space, of which the move itself needs less. */
    const long error = map_at(target, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS);
    if (!error)
        os_free((void *)target, size);
    if (error && error != -ENOMEM)
        return -ENOMEM;
    return memory_kernel(SYS_mremap, start, old_size, size, MREMAP_MAYMOVE | MREMAP_FIXED, target);
}

static bool resize(const struct request *request, long *result)
{
    const uintptr_t start = request->start, old_size = request->end - start;
    const size_t size = align_up((size_t)request->args[2], PAGE_BYTES);
    const size_t added = size - MIN(size, old_size);
    if ((request->args[3] & ~MREMAP_MAYMOVE) || (uintptr_t)request->args[0] != start ||
        plots_bytes(start, request->end, USE_PLAIN) != old_size || !plots_make_room() ||
        (added && !sleep_admit(added)))
        return false;
    *result = added ? grow(request, size) : issue(request);
    sleep_dismiss(*result < 0 ? added : old_size + added - size);
    if (*result >= 0) {
        plots_set(start, request->end, USE_FREE);
        plots_convert((uintptr_t)*result, (uintptr_t)*result + size, USE_FREE, USE_PLAIN);
    }
    return true;
}

static bool replaces(const struct request *request)
{
    return request->number == SYS_mmap || request->number == SYS_munmap;
}

static bool carry_out(const struct request *request, long *result)
{
    if (request->number == SYS_mremap)
        return resize(request, result);
    return replaces(request) ? replace(request, result) : change(request, result);
}

/* ---- Waking ---- */

/* What mlockall has locked stays the kernel's. */
static void hand_over(void)
{
    handed_over = true;
    const bool engaged =
        reserved_bytes(PLOTS_START, ARENA_END) != 0 && !memory_is_all_locked() && shim_engage();
    for (uintptr_t at = PLOTS_START; engaged && at < ARENA_END; at = plots_from(at).end) {
        const struct map_request request = {.address = (void *)at,
                                            .size = plots_from(at).end - at,
                                            .kind = REGION_MMAP,
                                            .placement = PLACE_REPLACE};
        void *start = NULL;
        const enum use use = plots_are_exact() ? plots_from(at).use : USE_OTHER;
        int error = use == USE_RESERVED || use == USE_UNFORKED ? pager_map(&request, &start) : 0;
        if (!error && use == USE_UNFORKED)
            error = pager_set_trait(start, request.size, TRAIT_DONTFORK, true);
        if (error)
            log_warning("%s of reserved memory will not be paged: %s",
                        text_bytes(request.size).text, log_error_text(error));
    }
    plots_convert(PLOTS_START, ARENA_END, USE_RESERVED, USE_FREE);
    plots_convert(PLOTS_START, ARENA_END, USE_UNFORKED, USE_FREE);
}

/* Awake, all that matters is what a child may still take over. The call may yet fail. */
static void note_change(uintptr_t start, size_t size, bool unmaps)
{
    start = MIN(start, ARENA_END);
    const uintptr_t end = align_up(start + MIN(size, ARENA_END - start), PAGE_BYTES);
    start = MAX(align_down(start, PAGE_BYTES), PLOTS_START);
    plots_convert(start, end, USE_PLAIN, unmaps ? USE_FREE : USE_SPECIAL);
    if (unmaps)
        plots_convert(start, end, USE_SPECIAL, USE_FREE);
}

/* Or the kernel could take a page away later, which a child's pager has counted as resident. */
static void free_at_once(const struct request *request)
{
    const uintptr_t end = MIN(request->end, ARENA_END);
    for (struct plot plot = {.end = MAX(request->start, PLOTS_START)}; plot.end < end;) {
        plot = plots_from(plot.end);
        if (plot.use == USE_PLAIN)
            (void)memory_kernel(SYS_madvise, plot.start, MIN(plot.end, end) - plot.start,
                                MADV_DONTNEED); /* the call itself follows, and reports any error */
    }
}

static bool frees_lazily(const struct request *request)
{
    return advice_of(request) == MADV_FREE && (uintptr_t)request->args[0] == request->start;
}

/* Other advice means nothing here, whoever has the memory. */
static bool is_of_concern(const struct request *request)
{
    if (request->number == SYS_mmap)
        return request->args[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE);
    return replaces(request) || protects(request) || leaves_mark(request) ||
           concerns_forks(request) || frees_lazily(request) || request->number == SYS_mremap;
}

bool asleep_syscall(long number, const long args[6], long *result)
{
    const struct request request = {number, args, align_down((uintptr_t)args[0], PAGE_BYTES),
                                    align_up((uintptr_t)args[0] + (size_t)args[1], PAGE_BYTES)};
    const uintptr_t start = request.start, end = request.end;
    const bool moves_in = number == SYS_mremap && (args[3] & MREMAP_FIXED) &&
                          memory_meets_arena((uintptr_t)args[4], (size_t)args[2]);
    if (!plots_exist() || !is_of_concern(&request) ||
        (!moves_in && (end <= start || end <= PLOTS_START || start >= ARENA_END)))
        return false;
    const bool simple = !moves_in && start >= PLOTS_START && end <= ARENA_END;
    const os_sigset mask = plots_lock();
    bool done = false;
    if (frees_lazily(&request)) {
        free_at_once(&request);
    } else if (!(done = sleep_lasts && simple && carry_out(&request, result))) {
        sleep_end();
        if (!handed_over)
            hand_over();
        note_change(start, end - start, number == SYS_munmap);
        if (moves_in)
            note_change((uintptr_t)args[4], (size_t)args[2], false);
    }
    plots_unlock(mask);
    return done;
}

void asleep_after_fork(void)
{
    if (!plots_exist())
        return;
    const os_sigset mask = plots_lock();
    plots_convert(PLOTS_START, ARENA_END, USE_UNFORKED, USE_FREE);
    plots_unlock(mask);
}
