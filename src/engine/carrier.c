/* Moving whole chunks in and out with mremap, for both engines.
 *
 * UFFDIO_MOVE would spare uffd a few calls, but it cannot install a page write-protected: another
 * thread's write in the gap would be lost. mremap carries the protection along. */
#include <signal.h>

#include "engine/engine.h"

enum verdict {
    UNKNOWN,
    KEEPS_PROTECTION,
    LOSES_PROTECTION,
};

static _Atomic bool refused;

bool engine_moves_carriers(void)
{
    return !refused;
}

static int move(char *from, char *to)
{
    const long result = os_call(SYS_mremap, from, CHUNK_BYTES, CHUNK_BYTES,
                                MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP, to);
    if (result == -EINVAL || result == -ENOSYS || result == -EPERM)
        refused = true; /* MREMAP_DONTUNMAP came with Linux 5.7 */
    return result < 0 ? (int)result : 0;
}

static int protect(char *address, int prot)
{
    return (int)reserve_try(os_call(SYS_mprotect, address, CHUNK_BYTES, prot));
}

int engine_move_in(char *address, char *carrier, enum presence presence)
{
    int error = presence == CLEAN ? protect(carrier, PROT_READ) : 0;
    if (error)
        return error;
    error = reserve_try(move(carrier, address));
    if (error) { /* mremap unmaps its target before the last thing that can fail */
        engine_insist(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED), address);
        engine_insist(protect(carrier, PROT_READ_WRITE), carrier);
        return error;
    }
    engine_insist(engine->attach(address, CHUNK_BYTES), address);
    if (presence == CLEAN)
        engine_insist(engine_change(address, CHUNK_BYTES, (struct view){PROT_READ, DIRTY},
                                    (struct view){PROT_READ_WRITE, CLEAN}),
                      address);
    else if (engine->write_protect) /* before Linux 6.13 a carrier keeps that of its last chunk */
        engine_insist(engine->write_protect(address, CHUNK_BYTES, false), address);
    return 0;
}

int engine_move_out(char *address, char *carrier, enum presence presence)
{
    /* The empty mapping that stays behind must not be readable. */
    int error = protect(address, PROT_NONE);
    if (!error)
        error = move(address, carrier);
    if (error) {
        const int prot = engine->mapping_prot((struct view){PROT_READ_WRITE, presence});
        engine_insist(protect(address, prot), address);
        return error;
    }
    /* A new mapping merges with its neighbours, which the one left behind never would. */
    engine_insist(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED), address);
    engine_insist(protect(carrier, PROT_READ_WRITE), carrier);
    return 0;
}

void engine_split_carrier(char *address)
{
    /* Both are hints: without them the kernel splits the page once memory runs short. */
    os_call(SYS_madvise, address, CHUNK_BYTES, MADV_NOHUGEPAGE);
    os_call(SYS_madvise, address, PAGE_BYTES, MADV_COLD);
}

/* From 6.12, Linux puts its shared page of zeros in place of each such part of a huge page that it
 * splits. Until a fix in late 2025 that dropped userfaultfd's write protection. */
static enum verdict try_split(char *carrier)
{
    char *const last = carrier + CHUNK_BYTES - PAGE_BYTES;
    if (os_call(SYS_mmap, carrier, CHUNK_BYTES, PROT_READ_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0) < 0 ||
        os_call(SYS_madvise, carrier, CHUNK_BYTES, MADV_HUGEPAGE) < 0)
        return UNKNOWN;
    *(volatile char *)carrier = 1;
    unsigned char is_huge = 0;
    if (os_call(SYS_mincore, last, PAGE_BYTES, &is_huge) < 0 || !(is_huge & 1) ||
        engine->attach(carrier, CHUNK_BYTES) < 0 ||
        engine->write_protect(carrier, CHUNK_BYTES, true) < 0)
        return UNKNOWN;
    engine_split_carrier(carrier);
    /* Any call that writes to the page would do. */
    const long result =
        cpu_syscall(SYS_rt_sigprocmask, SIG_BLOCK, 0, (long)last, sizeof(os_sigset), 0, 0);
    return result == -EFAULT ? KEEPS_PROTECTION : LOSES_PROTECTION;
}

bool engine_allows_huge_carrier(char *carrier)
{
    static _Atomic enum verdict verdict;
    if (!engine->write_protect)
        return true;
    const enum verdict found = verdict == UNKNOWN ? try_split(carrier) : UNKNOWN;
    if (found != UNKNOWN)
        verdict = found;
    return verdict == KEEPS_PROTECTION;
}
