/* Added to a copy of the library, which otherwise hides these. */
#include "pager/lend.h"
#include "pager/page/barrier.h"
#include "pager/page/loan.h"
#include "pager/pager.h"
#include "pager/relief.h"

#pragma GCC visibility push(default)
bool model_check_pager(void);
bool model_lend(void *address);
void model_relieve(void);
void model_squeeze(size_t size);
#pragma GCC visibility pop

bool model_check_pager(void)
{
    return pager_check();
}

/* As if mappings had run out, and scattered faults had then met the chunk. */
bool model_lend(void *address)
{
    const page_t page = page_at(address);
    if (!arena_contains(address) || !chunk_find(page))
        return false;
    barrier_enter();
    lend_about(0);
    chunk_of(page)->scattered_loads = UINT16_MAX / 2;
    lend_after_fault(page);
    barrier_leave();
    return loan_covers(page);
}

void model_relieve(void)
{
    barrier_enter();
    relief_after_refusal(&(struct refusals){0});
    barrier_leave();
}

void model_squeeze(size_t size)
{
    pager_set_allowance(size);
}
