#include "store/backing.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/vfs.h>

#include "base/config.h"
#include "base/log.h"
#include "os/os.h"

#define COPY_BYTES ((size_t)256 << 10)

/* A block that could not be had later would be a SIGBUS. */
static long reserve(long fd, size_t size)
{
    struct statfs system = {0};
    long result = os_call(SYS_fstatfs, fd, &system);
    if (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC)
        return -EMEDIUMTYPE;
    while (result == 0 && (result = os_call(SYS_fallocate, fd, 0, 0, size)) == -EINTR)
        result = 0;
    return result;
}

static long create_in(const char *directory, size_t size)
{
    const long fd = os_create(directory, O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, 0600);
    const long error = fd < 0 ? fd : reserve(fd, size);
    if (fd >= 0 && error)
        os_call(SYS_close, fd);
    return error ? error : fd;
}

long backing_create(size_t size)
{
    struct rlimit limit = {0};
    if (os_call(SYS_prlimit64, 0, RLIMIT_FSIZE, NULL, &limit) < 0 ||
        size > MIN(limit.rlim_cur, config.max_swap))
        return -EFBIG;
    if (config.dir) {
        char *const path = os_alloc(PATH_MAX);
        const long fd = path && config_expand_path(config.dir, path, PATH_MAX)
                            ? create_in(path, size)
                            : -ENAMETOOLONG;
        os_free(path, PATH_MAX);
        return fd;
    }
    const char *const places[] = {config.start_dir, config.tmp_dir, "/var/tmp"};
    long fd = -ENOENT;
    for (size_t i = 0; fd < 0 && i < COUNT_OF(places); i++)
        fd = places[i] ? create_in(places[i], size) : fd;
    return fd;
}

static long copy_through(char *buffer, int from, int to, size_t size)
{
    for (size_t done = 0; done < size; done += COPY_BYTES) {
        const size_t step = MIN(size - done, COPY_BYTES);
        const long count = os_pread(from, buffer, step, done);
        if (count != (long)step)
            return count < 0 ? count : -EIO;
        const bool zeros = buffer[0] == 0 && memcmp(buffer, buffer + 1, step - 1) == 0;
        const int error = zeros ? 0 : os_pwrite(to, buffer, step, done);
        if (error)
            return error;
    }
    return 0;
}

long backing_copy(int fd, size_t size)
{
    const long copy = backing_create(size);
    if (copy < 0)
        return copy;
    char *const buffer = os_alloc(COPY_BYTES);
    const long error = buffer ? copy_through(buffer, fd, (int)copy, size) : -ENOMEM;
    os_free(buffer, COPY_BYTES);
    if (error)
        os_call(SYS_close, copy);
    return error ? error : copy;
}

const char *backing_explain(long error)
{
    if (error == -EMEDIUMTYPE)
        return "the swap directory is in RAM";
    if (error == -EOPNOTSUPP)
        return "the swap directory's file system lacks O_TMPFILE or fallocate";
    return error == -EFBIG ? "USERSWAP_MAX_SWAP or RLIMIT_FSIZE is too low" : log_error_text(error);
}
