/* Page protection, for where userfaultfd is refused. Pages are filled while still closed, through
 * /proc/self/mem, or else filled elsewhere and moved into place.
 *
 * Guard markers (Linux 6.13) spare absent pages their mappings. Neither putting one on a page nor
 * taking it off is atomic: in between, another thread would find zeros. So the page is closed
 * meanwhile, unless there is no other thread. */
#include <string.h>

#include "base/config.h"
#include "engine/engine.h"

static bool started;
static bool has_markers; /* stays set in a forked child, which inherits them */
static bool fills_in_place;
/* Pieces of a mapping merge again only if they share the kernel's record of their memory. Moved
 * pages and a forked child's do not, so there withdrawn pages get a new mapping. */
static bool pieces_merge;

static bool can_write_closed_page(void)
{
    char *const page = os_alloc(PAGE_BYTES);
    char byte = 1;
    const bool works = page && os_call(SYS_mprotect, page, PAGE_BYTES, PROT_NONE) == 0 &&
                       engine_force(page, &byte, 1, true) == 0;
    os_free(page, PAGE_BYTES);
    return works;
}

/* A sandbox may accept advice that it does not act on. */
static bool can_mark_page(void)
{
    char *const page = os_alloc(PAGE_BYTES);
    char byte = 1;
    const bool works = page && os_call(SYS_madvise, page, PAGE_BYTES, MADV_GUARD_INSTALL) == 0 &&
                       engine_force(page, &byte, 1, true) != 0 &&
                       os_call(SYS_madvise, page, PAGE_BYTES, MADV_GUARD_REMOVE) == 0 &&
                       engine_force(page, &byte, 1, true) == 0;
    os_free(page, PAGE_BYTES);
    return works;
}

bool engine_has_markers(void)
{
    return has_markers && fills_in_place;
}

bool engine_merges_closed(void)
{
    return pieces_merge;
}

/* Then a piece that was once writable stays charged to the process, and merges with no other. So
 * absent pages are neither left open under markers nor merely closed. */
static bool commit_is_strict(void)
{
    char mode[4];
    return os_read_file("/proc/sys/vm/overcommit_memory", mode, sizeof mode) > 0 && *mode == '2';
}

static int start(void)
{
    fills_in_place = can_write_closed_page();
    pieces_merge = fills_in_place && !started && !commit_is_strict();
    if (!started)
        has_markers = config.tuning.marks_pages && pieces_merge && can_mark_page();
    started = true;
    return 0;
}

static int attach(char *address, size_t size)
{
    (void)address;
    (void)size;
    return 0;
}

static int mapping_prot(struct view view)
{
    if (view.presence < CLEAN)
        return PROT_NONE;
    /* The processor can read what it can write, but direct I/O goes by the mapping. */
    const int prot = view.prot & PROT_WRITE ? view.prot | PROT_READ : view.prot;
    return view.presence == CLEAN ? prot & ~PROT_WRITE : prot;
}

static int install_by_moving(char *address, const char *source, size_t size, int prot)
{
    char *const copy = os_alloc(size);
    if (!copy)
        return -ENOMEM;
    long result = engine_advise(copy, size);
    memcpy(copy, source, size);
    if (result >= 0)
        result = os_call(SYS_mprotect, copy, size, prot);
    if (result >= 0)
        result = os_call(SYS_mremap, copy, size, size, MREMAP_MAYMOVE | MREMAP_FIXED, address);
    if (result >= 0)
        return 0;
    os_free(copy, size);
    return (int)result;
}

static int open_prot(int prot)
{
    return mapping_prot((struct view){prot, DIRTY});
}

/* Closes absent pages, and takes off what markers they have. */
static int unmark(char *address, size_t size)
{
    const long error = os_call(SYS_mprotect, address, size, PROT_NONE);
    return (int)(error ? error : os_call(SYS_madvise, address, size, MADV_GUARD_REMOVE));
}

static int install_alone(char *address, const char *source, size_t size, int prot)
{
    long error = os_call(SYS_mprotect, address, size, prot); /* mostly it is so already */
    if (!error)
        error = os_call(SYS_madvise, address, size, MADV_GUARD_REMOVE);
    if (error) {
        engine_insist(os_call(SYS_mprotect, address, size, PROT_NONE), address);
        return (int)error;
    }
    if (size > PAGE_BYTES)
        os_call(SYS_madvise, address, size, MADV_POPULATE_WRITE); /* only saves faults */
    memcpy(address, source, size);
    return 0;
}

static int install(char *address, const char *source, size_t size, struct view view, bool alone)
{
    const int prot = mapping_prot(view);
    if (source && !fills_in_place)
        return install_by_moving(address, source, size, prot);
    if (alone && source && prot == PROT_READ_WRITE)
        return install_alone(address, source, size, prot);
    int error = has_markers ? unmark(address, size) : 0;
    if (error)
        return error;

    /* For zeros one page is enough: writing it before the mapping splits makes the pieces share
     * that record. */
    if (fills_in_place)
        error = engine_force(address, (char *)(source ? source : engine_zeros()),
                             source ? size : PAGE_BYTES, true);
    if (!error)
        error = (int)os_call(SYS_mprotect, address, size, prot);
    if (error) {
        engine_discard(&(struct iovec){address, size}, 1);
        return error;
    }
    if (!source && size > PAGE_BYTES && (prot & PROT_WRITE))
        os_call(SYS_madvise, address, size, MADV_POPULATE_WRITE); /* only saves faults */
    return 0;
}

/* Returns whether the pages are marked, and so have lost their memory. */
static bool mark(char *address, size_t size, int present_prot, int prot)
{
    if (os_call(SYS_madvise, address, size, MADV_GUARD_INSTALL) != 0)
        return false;
    if (present_prot != open_prot(prot)) /* failing only leaves them a mapping of their own */
        os_call(SYS_mprotect, address, size, open_prot(prot));
    return true;
}

void engine_mark(char *address, size_t size, int prot)
{
    mark(address, size, PROT_NONE, prot);
}

static int withdraw(char *address, size_t size, struct view from, bool alone)
{
    const bool marks = engine_has_markers() && size < CHUNK_BYTES;
    if (marks && alone && mark(address, size, mapping_prot(from), from.prot))
        return WITHDRAWN_AND_GONE;
    const struct view closed = {from.prot, ABSENT};
    if (marks && alone) { /* the attempt may have taken some of them */
        engine_insist(engine_change(address, size, from, closed), address);
    } else {
        const int error = engine_change(address, size, from, closed);
        if (error)
            return error;
    }
    if (marks && mark(address, size, PROT_NONE, from.prot))
        return WITHDRAWN_AND_GONE;
    if (!pieces_merge) /* failing leaves them closed, unmerged */
        reserve_try(engine_map(address, size, from.prot, MAP_FIXED));
    return 0;
}

const struct engine engine_mprotect = {
    .name = "mprotect",
    .splits_mappings = true,
    .start = start,
    .attach = attach,
    .mapping_prot = mapping_prot,
    .install = install,
    .withdraw = withdraw,
};
