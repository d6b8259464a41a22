#include "memory/memory.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/uio.h>

#include "guard/pins.h"
#include "memory/asleep.h"
#include "memory/calls.h"
#include "memory/lock_all.h"
#include "memory/statics.h"
#include "os/os.h"
#include "shim/shim.h"
#include "shim/sleep.h"

/* The kernel's answer is the true one. Only the vector needs care. */
static long report_residency(const long args[6])
{
    const void *const vector = (void *)args[2];
    const size_t length = MIN((size_t)args[1], ARENA_BYTES) / PAGE_BYTES + 1;
    pager_pin(vector, length, ACCESS_WRITE);
    const long result = memory_kernel(SYS_mincore, args[0], args[1], vector);
    pager_unpin(vector, length);
    return result;
}

static bool apply_to_range(long number, const long args[6], long *result)
{
    if (!memory_meets_arena((uintptr_t)args[0], (size_t)args[1]) || !pager_started())
        return false;
    *result = memory_apply(number, args);
    return true;
}

/* process_madvise. The kernel takes MADV_DONTNEED for the caller's own process only. */
static bool advise_vector(const long args[6], long *result)
{
    if ((size_t)args[2] > IOV_MAX || (int)args[4] != 0 ||
        memory_kernel(SYS_process_madvise, args[0], NULL, 0, MADV_DONTNEED) != 0)
        return false;
    const struct iovec *const vector = (const struct iovec *)args[1];
    const size_t size = (size_t)args[2] * sizeof *vector;
    struct pins pins = {0};
    pins_add(&pins, vector, size, ACCESS_READ);
    long done = 0, error = pins_readable(vector, size) ? 0 : -EFAULT;
    for (long i = 0; !error && i < args[2]; i++) {
        const long one[6] = {(long)untagged(vector[i].iov_base), (long)vector[i].iov_len, args[3]};
        statics_before_call(SYS_madvise, one);
        if (!asleep_syscall(SYS_madvise, one, &error) && !apply_to_range(SYS_madvise, one, &error))
            error = memory_kernel(SYS_madvise, one[0], one[1], one[2]);
        done += error ? 0 : one[1];
    }
    pins_release(&pins);
    *result = done ? done : error;
    return true;
}

/* shmat with SHM_REMAP. A mapping that is never paged takes the range first, once a trial has shown
 * that the segment can be had. */
static bool attach_over(const long args[6], long *result)
{
    struct shmid_ds segment = {0};
    const uintptr_t start = align_down((uintptr_t)args[1], args[2] & SHM_RND ? PAGE_BYTES : 1);
    if (!(args[2] & SHM_REMAP) || memory_kernel(SYS_shmctl, args[0], IPC_STAT, &segment) != 0 ||
        !start || !memory_meets_arena(start, segment.shm_segsz))
        return false;
    const long trial = *result = memory_kernel(SYS_shmat, args[0], 0, args[2] & ~SHM_REMAP);
    if (trial < 0)
        return true;
    const long claim[6] = {(long)start, (long)segment.shm_segsz, PROT_NONE,
                           MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1};
    if (!(asleep_syscall(SYS_mmap, claim, result) || memory_map(claim, result)) || *result >= 0)
        *result = memory_kernel(SYS_shmat, args[0], args[1], args[2]);
    (void)memory_kernel(SYS_shmdt, trial); /* it was attached just now */
    return true;
}

static bool carry_out(long number, const long args[6], long *result)
{
    sleep_before_call(number, args);
    memory_note_call(number, args);
    statics_before_call(number, args);
    if (asleep_syscall(number, args, result))
        return true;
    switch (number) {
    case SYS_mmap:
        if (memory_map(args, result)) {
            sleep_after_growth();
            return true;
        }
        if (args[3] & MAP_NORESERVE)
            memory_note_unreserved();
        return false;
    case SYS_mremap:
        return memory_remap(args, result);
    case SYS_shmat:
        return attach_over(args, result);
    case SYS_process_madvise:
        return advise_vector(args, result);
    case SYS_ioctl:
        *result = memory_before_ioctl((unsigned)args[1], (void *)args[2]);
        return *result != 0;
    case SYS_mlockall:
        *result = memory_lock_all((int)args[0]);
        return true;
    case SYS_munlockall:
        *result = memory_unlock_all();
        return true;
    case SYS_pkey_alloc:
        /* A page would lose its key on the way to disk. This is what a processor without keys
         * answers, so programs are ready for it. */
        *result = -ENOSPC;
        return shim_preloaded();
    case SYS_mincore:
        if (!pager_started() ||
            !(arena_contains((void *)args[0]) || arena_contains((void *)args[2])))
            return false;
        *result = report_residency(args);
        return true;
    case SYS_munmap:
        memory_note_unmapped((size_t)args[1]);
        return apply_to_range(number, args, result);
    case SYS_mprotect:
    case SYS_pkey_mprotect:
    case SYS_madvise:
    case SYS_mlock:
    case SYS_mlock2:
    case SYS_munlock:
    case SYS_msync:
        return apply_to_range(number, args, result);
    default:
        return false;
    }
}

/* The kernel takes a tagged address for any range but a new one. */
bool memory_syscall(long number, const long args[6], long *result)
{
    const long start = (long)untagged((void *)args[0]);
    if (start == args[0] || number == SYS_mmap)
        return carry_out(number, args, result);
    return carry_out(number, (long[6]){start, args[1], args[2], args[3], args[4], args[5]}, result);
}
