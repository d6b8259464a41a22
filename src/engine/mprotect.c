/* Page protection alone, for where userfaultfd is refused. Pages are filled while still closed,
 * through /proc/self/mem, or else filled elsewhere and moved into place. */
#include <string.h>

#include "engine/engine.h"

static bool started;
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

static int start(void)
{
    fills_in_place = can_write_closed_page();
    pieces_merge = fills_in_place && !started;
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
    if (view.presence == CLEAN && (view.prot & PROT_WRITE))
        return (view.prot & ~PROT_WRITE) | PROT_READ;
    return view.prot;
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

static int install(char *address, const char *source, size_t size, struct view view)
{
    const int prot = mapping_prot(view);
    if (source && !fills_in_place)
        return install_by_moving(address, source, size, prot);

    /* For zeros one page is enough: writing it before the mapping splits makes the pieces share
     * that record. */
    int error = 0;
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

static int withdraw(char *address, size_t size, struct view from)
{
    const int error = engine_change(address, size, from, (struct view){from.prot, ABSENT});
    if (!error && !pieces_merge)
        engine_map(address, size, from.prot, MAP_FIXED); /* failing leaves them closed, unmerged */
    return error;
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
