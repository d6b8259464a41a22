/* The program's own userfaultfd. A mapping can have only one, and the program must see the faults,
 * so the range stops being paged. */
#include <linux/userfaultfd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "guard/pins.h"
#include "memory/calls.h"
#include "os/os.h"
#include "signal/trap.h"

#define PAUSE_NS 100000

static _Atomic unsigned under_way, finished;
static _Atomic long process; /* in which they are under way */

/* Another thread that used a range as it changed hands is owed no signal. */
static bool try_again(siginfo_t *info, ucontext_t *context)
{
    static _Thread_local unsigned seen;
    (void)context;
    if (!arena_contains(info->si_addr))
        return false;
    while (under_way > 0 && process == os_call(SYS_getpid))
        os_sleep_ns(PAUSE_NS);
    const unsigned before = seen;
    seen = finished;
    return seen != before;
}

static bool is_zero(const char *page)
{
    return page[0] == 0 && memcmp(page, page + 1, PAGE_BYTES - 1) == 0;
}

/* The pager does not know which pages of zeros the program has touched. */
static void copy_contents(char *to, char *from, size_t size, bool with_zeros)
{
    char *const end = from + size;
    for (char *at = pager_next_used(from, end); at < end;
         at = pager_next_used(at + PAGE_BYTES, end)) {
        pager_pin(at, PAGE_BYTES, ACCESS_READ);
        if (with_zeros || !is_zero(at))
            memcpy(to + (at - from), at, PAGE_BYTES);
        pager_unpin(at, PAGE_BYTES);
    }
}

static long copy_attributes(char *copy, size_t size, const struct region_info *region)
{
    long error = memory_kernel(SYS_mprotect, copy, size, region->prot);
    if (!error && region->traits & TRAIT_DONTFORK)
        error = memory_kernel(SYS_madvise, copy, size, MADV_DONTFORK);
    if (!error && region->traits & TRAIT_WIPEONFORK)
        error = memory_kernel(SYS_madvise, copy, size, MADV_WIPEONFORK);
    return error;
}

static long hand_over(char *start, size_t size, const struct region_info *region, bool with_zeros)
{
    if (region->traits & (TRAIT_STACK | TRAIT_MARKED) || region->kind == REGION_API)
        return -EBUSY;
    char *const copy = os_alloc(size);
    if (!copy)
        return -ENOMEM;
    (void)os_call(SYS_madvise, copy, size, MADV_NOHUGEPAGE); /* which would fill the gaps */
    long result = pager_protect(start, size, PROT_READ);
    if (result == 0) {
        copy_contents(copy, start, size, with_zeros);
        result = copy_attributes(copy, size, region);
    }
    if (result == 0)
        result = memory_move_unpaged(copy, size, size, 0, start);
    if (result < 0) {
        (void)pager_protect(start, size, region->prot); /* the first error is the one to report */
        os_free(copy, size);
        return result;
    }
    return region->traits & TRAIT_LOCKED ? memory_kernel(SYS_mlock2, start, size, MLOCK_ONFAULT)
                                         : 0;
}

static long stop_paging(uintptr_t start, uintptr_t end, bool with_zeros)
{
    const os_sigset mask = os_block_signals();
    trap_set_rescuer(try_again);
    process = os_call(SYS_getpid);
    under_way++;
    long error = 0;
    struct region_info region;
    while (!error && start < end && pager_query((void *)start, &region)) {
        const uintptr_t from = MAX(start, (uintptr_t)region.start);
        start = MIN(end, (uintptr_t)region.start + region.size);
        if (from < start && region.kind != REGION_FOREIGN)
            error = hand_over((char *)from, start - from, &region, with_zeros);
    }
    finished++;
    under_way--;
    os_set_signal_mask(mask);
    return error;
}

long memory_before_ioctl(unsigned request, const void *argument)
{
    if (request != UFFDIO_REGISTER || !pager_started())
        return 0;
    struct uffdio_register wish = {0};
    struct pins pins = {0};
    pins_add(&pins, argument, sizeof wish, ACCESS_READ);
    if (pins_readable(argument, sizeof wish))
        memcpy(&wish, argument, sizeof wish);
    pins_release(&pins);
    const uintptr_t start = wish.range.start, size = wish.range.len;
    if ((start | size) % PAGE_BYTES != 0 || !memory_meets_arena(start, size))
        return 0;
    return stop_paging(start, start + size, !(wish.mode & UFFDIO_REGISTER_MODE_MISSING));
}
