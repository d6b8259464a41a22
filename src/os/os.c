#include "os/os.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#define NS_PER_SECOND 1000000000U

uint64_t os_now_ns(void)
{
    /* libc's mostly reads the clock without entering the kernel, and cannot fail for this one.
     * Where it does enter, a managed stack would make it trap, with signals blocked. */
    struct timespec now = {0};
    if (arena_contains(&now))
        cpu_syscall(SYS_clock_gettime, CLOCK_MONOTONIC, (long)&now, 0, 0, 0, 0);
    else
        clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

void os_sleep_ns(uint64_t duration)
{
    const struct timespec span = {(time_t)(duration / NS_PER_SECOND),
                                  (long)(duration % NS_PER_SECOND)};
    os_call(SYS_nanosleep, &span);
}

long os_poll(struct pollfd *request)
{
    struct timespec no_wait = {0};
    return os_call(SYS_ppoll, request, 1, &no_wait);
}

os_sigset (*_Atomic os_on_managed_stack)(void);

os_sigset os_block_signals(void)
{
    return arena_contains(__builtin_frame_address(0)) && os_on_managed_stack
               ? os_on_managed_stack()
               : os_block_signals_anywhere();
}

os_sigset os_block_signals_anywhere(void)
{
    const os_sigset all = ~(os_sigset)0;
    os_sigset before = 0;
    cpu_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&all, (long)&before, sizeof all, 0, 0);
    return before;
}

void os_set_signal_mask(os_sigset mask)
{
    cpu_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&mask, 0, sizeof mask, 0, 0);
}

os_sigset os_pending_signals(void)
{
    os_sigset pending = 0;
    cpu_syscall(SYS_rt_sigpending, (long)&pending, sizeof pending, 0, 0, 0, 0); /* cannot fail */
    return pending;
}

void os_die(int signal)
{
    const uint64_t default_action[4] = {0};
    cpu_syscall(SYS_rt_sigaction, signal, (long)default_action, 0, sizeof(os_sigset), 0, 0);
    os_set_signal_mask(~SIGNAL_BIT(signal));
    cpu_syscall(SYS_tkill, cpu_syscall(SYS_gettid, 0, 0, 0, 0, 0, 0), signal, 0, 0, 0, 0);
    for (;;) /* the first process of a namespace ignores signals that it sends itself */
        cpu_syscall(SYS_exit_group, 128 + signal, 0, 0, 0, 0, 0);
}

void os_assertion_failed(const char *function, const char *condition)
{
    const char *const parts[] = {"userswap: ", function, ": assertion failed: ", condition, "\n"};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        cpu_syscall(SYS_write, 2, (long)parts[i], (long)strlen(parts[i]), 0, 0, 0);
    os_die(SIGABRT);
}

void *os_alloc(size_t size)
{
    const long block = os_call(SYS_mmap, 0, size, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return block < 0 ? NULL : (void *)block;
}

void *os_resize(void *block, size_t old_size, size_t new_size)
{
    if (!block)
        return os_alloc(new_size);
    const long moved = os_call(SYS_mremap, block, old_size, new_size, MREMAP_MAYMOVE);
    return moved < 0 ? NULL : (void *)moved;
}

bool os_is_mapped(const void *address, size_t size)
{
    return os_call(SYS_msync, address, size, MS_ASYNC) == 0;
}

void os_free(void *block, size_t size)
{
    /* munmap fails only when it would split a mapping at the kernel's limit on their number. */
    if (block && os_call(SYS_munmap, block, size) < 0)
        os_call(SYS_madvise, block, size, MADV_DONTNEED);
}

static _Thread_local bool must_not_open;

void os_allow_opening(bool allowed)
{
    must_not_open = !allowed;
}

bool os_may_open(void)
{
    return !must_not_open;
}

long os_create(const char *path, int flags, unsigned mode)
{
    return must_not_open ? -EAGAIN : os_call(SYS_openat, AT_FDCWD, path, flags, mode);
}

long os_pread(int fd, void *buffer, size_t size, uint64_t offset)
{
    size_t done = 0;
    while (done < size) {
        const long n = os_call(SYS_pread64, fd, (char *)buffer + done, size - done, offset + done);
        if (n == 0)
            break;
        if (n > 0)
            done += (size_t)n;
        else if (n != -EINTR)
            return n;
    }
    return (long)done;
}

int os_pwrite(int fd, const void *buffer, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const long n =
            os_call(SYS_pwrite64, fd, (const char *)buffer + done, size - done, offset + done);
        if (n > 0)
            done += (size_t)n;
        else if (n != -EINTR)
            return n == 0 ? -EIO : (int)n;
    }
    return 0;
}

long os_read_file(const char *path, char *buffer, size_t size)
{
    const long fd = os_open(path, O_RDONLY | O_CLOEXEC);
    const long count = fd < 0 ? fd : os_pread((int)fd, buffer, size - 1, 0);
    if (fd >= 0)
        os_call(SYS_close, fd);
    buffer[MAX(count, 0)] = '\0';
    return count;
}
