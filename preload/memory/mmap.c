/* libc's names for the calls of memory.h. */
#include <pthread.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <unistd.h>

#include "memory/memory.h"
#include "os/os.h"
#include "shim/aside.h"
#include "shim/shim.h"

#define CALL(number, ...) call(number, (const long[6]){__VA_ARGS__})

static long call(long number, const long args[6])
{
    long result = 0;
    if (!memory_syscall(number, args, &result))
        result = cpu_syscall(number, args[0], args[1], args[2], args[3], args[4], args[5]);
    return result;
}

SHIM_EXPORT void *mmap(void *address, size_t size, int prot, int flags, int fd, off_t offset)
{
    if (aside_is_chosen()) /* a sanitizer behind us has to see it */
        return SHIM_NEXT(mmap)(address, size, prot, flags, fd, offset);
    return (void *)shim_result(CALL(SYS_mmap, (long)address, (long)size, prot, flags, fd, offset));
}

SHIM_EXPORT void *mmap64(void *address, size_t size, int prot, int flags, int fd, off_t offset)
    __attribute__((alias("mmap")));

SHIM_EXPORT int munmap(void *address, size_t size)
{
    if (aside_is_chosen())
        return SHIM_NEXT(munmap)(address, size);
    return (int)shim_result(CALL(SYS_munmap, (long)address, (long)size));
}

SHIM_EXPORT void *mremap(void *address, size_t old_size, size_t size, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    const long target = flags & (MREMAP_FIXED | MREMAP_DONTUNMAP) ? va_arg(arguments, long) : 0;
    va_end(arguments);
    return (void *)shim_result(
        CALL(SYS_mremap, (long)address, (long)old_size, (long)size, flags, target));
}

SHIM_EXPORT void *shmat(int id, const void *address, int flags)
{
    return (void *)shim_result(CALL(SYS_shmat, id, (long)address, flags));
}

SHIM_EXPORT int mprotect(void *address, size_t size, int prot)
{
    return (int)shim_result(CALL(SYS_mprotect, (long)address, (long)size, prot));
}

SHIM_EXPORT int pkey_mprotect(void *address, size_t size, int prot, int key)
{
    const long number = key == -1 ? SYS_mprotect : SYS_pkey_mprotect;
    return (int)shim_result(CALL(number, (long)address, (long)size, prot, key));
}

SHIM_EXPORT int pkey_alloc(unsigned flags, unsigned rights)
{
    return (int)shim_result(CALL(SYS_pkey_alloc, flags, rights));
}

SHIM_EXPORT int madvise(void *address, size_t size, int advice)
{
    return (int)shim_result(CALL(SYS_madvise, (long)address, (long)size, advice));
}

SHIM_EXPORT int posix_madvise(void *address, size_t size, int advice)
{
    /* POSIX's DONTNEED keeps the contents, unlike the kernel's advice of that number. */
    if (advice == POSIX_MADV_DONTNEED)
        return 0;
    return (int)-CALL(SYS_madvise, (long)address, (long)size, advice);
}

/* libc has this one from 2.36. */
SHIM_EXPORT long advise_process(int fd, const void *vector, size_t count, int advice,
                                unsigned flags) __asm__("process_madvise");

long advise_process(int fd, const void *vector, size_t count, int advice, unsigned flags)
{
    return syscall(SYS_process_madvise, fd, vector, count, advice, flags);
}

SHIM_EXPORT int mlock(const void *address, size_t size)
{
    return (int)shim_result(CALL(SYS_mlock, (long)address, (long)size));
}

SHIM_EXPORT int mlock2(const void *address, size_t size, unsigned flags)
{
    return (int)shim_result(CALL(flags ? SYS_mlock2 : SYS_mlock, (long)address, (long)size, flags));
}

SHIM_EXPORT int munlock(const void *address, size_t size)
{
    return (int)shim_result(CALL(SYS_munlock, (long)address, (long)size));
}

SHIM_EXPORT int mlockall(int flags)
{
    return (int)shim_result(CALL(SYS_mlockall, flags));
}

SHIM_EXPORT int munlockall(void)
{
    return (int)shim_result(CALL(SYS_munlockall, 0));
}

SHIM_EXPORT int msync(void *address, size_t size, int flags)
{
    pthread_testcancel();
    return (int)shim_result(CALL(SYS_msync, (long)address, (long)size, flags));
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the kernel writes to it */
SHIM_EXPORT int mincore(void *address, size_t size, unsigned char *vector)
{
    return (int)shim_result(CALL(SYS_mincore, (long)address, (long)size, (long)vector));
}
