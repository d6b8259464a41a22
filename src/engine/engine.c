/* The choice of engine, and what both do alike. */
#include "engine/engine.h"

#include <fcntl.h>
#include <signal.h>

#include "base/config.h"
#include "base/log.h"
#include "os/fd.h"

const struct engine *engine;
static struct own_fd own_memory;
static _Atomic bool discards_vectors = true;

const char *engine_zeros(void)
{
    /* _Alignas would move all variables to a page of their own. */
    static char zeros[ENGINE_ZEROS_BYTES + PAGE_MOST_BYTES] BULKY;
    return (const char *)align_up((uintptr_t)zeros, PAGE_MOST_BYTES);
}

void engine_die_on(long error, const void *address)
{
    if (error < 0)
        log_fatal(SIGABRT, "cannot change the mapping at %p: %s%s", address, log_error_text(error),
                  error == -ENOMEM ? " (vm.max_map_count or RLIMIT_AS may be too low)" : "");
}

/* Opened early, since a program that drops privileges can no longer open it. Where it is refused,
 * engine_force fails and its callers do without. */
static void open_own_memory(void)
{
    fd_close(&own_memory);
    fd_adopt(&own_memory, os_open("/proc/self/mem", O_RDWR | O_CLOEXEC));
}

int engine_force(char *address, char *buffer, size_t size, bool write)
{
    const int fd = fd_get(&own_memory);
    const long result = write ? os_pwrite(fd, buffer, size, (uintptr_t)address)
                              : os_pread(fd, buffer, size, (uintptr_t)address);
    fd_put(&own_memory);
    if (result < 0)
        return (int)result;
    return write || (size_t)result == size ? 0 : -EIO;
}

int engine_start(void)
{
    open_own_memory();
    engine = config.engine == ENGINE_MPROTECT ? &engine_mprotect : &engine_uffd;
    int error = engine->start();
    if (error && config.engine == ENGINE_AUTO) {
        engine = &engine_mprotect;
        error = engine->start();
    }
    if (error)
        log_error("USERSWAP_ENGINE=%s cannot start here (%s); auto or mprotect will", engine->name,
                  log_error_text(error));
    else
        reserve_start();
    return error;
}

void engine_after_fork(void)
{
    open_own_memory();
    if (engine->start() == 0)
        return;
    engine = &engine_mprotect;
    const int error = engine->start();
    if (error)
        log_fatal(SIGABRT, "cannot page in a forked child: %s", log_error_text(error));
}

int engine_madvise(char *address, size_t size, int advice)
{
    const long result = os_call(SYS_madvise, address, size, advice);
    return result == -EAGAIN ? -ENOMEM : (int)result;
}

int engine_advise(char *address, size_t size)
{
    const int error = engine_madvise(address, size, MADV_NOHUGEPAGE);
    if (error && error != -EINVAL) /* EINVAL: a kernel without huge pages */
        return error;
    return engine_madvise(address, size, MADV_DONTFORK);
}

int engine_map(char *address, size_t size, int prot, int placement)
{
    /* Closed until it is attached, so that no thread finds zeros there. */
    const long mapped = os_call(SYS_mmap, address, size, PROT_NONE,
                                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | placement, -1, 0);
    if (mapped < 0)
        return (int)mapped;
    if (mapped != (long)address) { /* a kernel that takes MAP_FIXED_NOREPLACE for a hint */
        os_free((void *)mapped, size);
        return -EEXIST;
    }
    int error = engine_advise(address, size);
    if (!error)
        error = engine->attach(address, size);
    if (!error)
        error = engine_change(address, size, (struct view){PROT_NONE, ABSENT},
                              (struct view){prot, ABSENT});
    if (error && placement != MAP_FIXED)
        os_free(address, size);
    return error;
}

int engine_change(char *address, size_t size, struct view from, struct view to)
{
    /* Writes are caught before the mapping opens. Hidden pages keep what they had. */
    if (engine->write_protect && to.presence >= CLEAN && to.presence != from.presence) {
        const int error = engine->write_protect(address, size, to.presence == CLEAN);
        if (error)
            return error;
    }
    const int prot = engine->mapping_prot(to);
    if (prot == engine->mapping_prot(from))
        return 0;
    if (from.prot != to.prot) /* the program's wish, for which the reserve would be gone for good */
        return (int)os_call(SYS_mprotect, address, size, prot);
    return (int)reserve_try(os_call(SYS_mprotect, address, size, prot));
}

static bool discard_at_once(const struct iovec *ranges, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += ranges[i].iov_len;
    const long result = os_call(SYS_process_madvise, PIDFD_SELF, ranges, count, MADV_DONTNEED, 0);
    if (result < 0)
        discards_vectors = false;
    return result == (long)total;
}

void engine_discard(const struct iovec *ranges, size_t count)
{
    if (count > 1 && config.tuning.batches && discards_vectors && discard_at_once(ranges, count))
        return;
    for (const struct iovec *range = ranges; range < ranges + count; range++) {
        long result = os_call(SYS_madvise, range->iov_base, range->iov_len, MADV_DONTNEED);
        if (result < 0) { /* the kernel keeps locked pages */
            os_call(SYS_munlock, range->iov_base, range->iov_len);
            result = os_call(SYS_madvise, range->iov_base, range->iov_len, MADV_DONTNEED);
        }
        engine_die_on(result, range->iov_base);
    }
}
