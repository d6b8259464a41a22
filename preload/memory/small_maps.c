/* Mappings below the threshold are mostly few, and made for some special use. But a runtime may
 * build its whole heap of them, as OCaml 5 does, so they are paged once they add up. */
#include <stdatomic.h>

#include "base/config.h"
#include "memory/calls.h"
#include "os/os.h"

#define USUAL_ALLOWANCE ((uint64_t)4 << 20)

/* An estimate: unmapping a small file lowers it too. Once it passes the allowance it stays. */
static _Atomic uint64_t mapped;

static bool are_many(void)
{
    return mapped >=
           (config.small == SMALL_DEFAULT ? USUAL_ALLOWANCE : MAX(config.small, USUAL_ALLOWANCE));
}

bool memory_pages_small(const void *hint, size_t size, int prot)
{
    if (hint || prot != (PROT_READ | PROT_WRITE) || config.guard != GUARD_SECCOMP)
        return false;
    if (are_many())
        return true;
    mapped += size;
    return false;
}

void memory_note_unmapped(size_t size)
{
    for (uint64_t old = mapped; size < config.threshold && !are_many();) {
        if (atomic_compare_exchange_weak(&mapped, &old, old - MIN(old, align_up(size, PAGE_BYTES))))
            return;
    }
}
