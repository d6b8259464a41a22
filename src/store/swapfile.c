#include "store/swapfile.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include "base/config.h"
#include "base/log.h"
#include "os/os.h"
#include "stats/stats.h"
#include "store/size_limit.h"

enum {
    GROWTH_PAGES = 16384,
    NAME_ATTEMPTS = 100,
};

static char directory[PATH_MAX], path[PATH_MAX];
static bool has_name;
static uint32_t reserved; /* pages */

const char *swapfile_directory(void)
{
    return directory;
}

static bool in_memory(const char *place)
{
    struct statfs status = {0};
    return os_call(SYS_statfs, place, &status) == 0 &&
           (status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC);
}

/* A file of that name is stale if it is ours and nobody has it locked. The process that does may
 * have our process id in another container. */
static void remove_if_stale(void)
{
    struct stat status = {0};
    if (os_call(SYS_newfstatat, AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW) < 0 ||
        status.st_uid != os_call(SYS_geteuid))
        return;
    const int flags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    const long fd = S_ISREG(status.st_mode) ? os_open(path, flags) : -1;
    if (fd < 0 || os_call(SYS_flock, fd, LOCK_SH | LOCK_NB) != -EWOULDBLOCK)
        os_call(SYS_unlinkat, AT_FDCWD, path, 0); /* if it stays, we take another name */
    if (fd >= 0)
        os_call(SYS_close, fd);
}

/* A kill between creating a name and removing it would leave the name behind. So where the file
 * system allows, fast mode's file never has one, and `path` only stands for it in messages. */
static long open_new(const char *place)
{
    const int flags = O_RDWR | O_EXCL | O_CLOEXEC;
    const long fd =
        !config.tuning.names_file ? os_create(place, flags | O_TMPFILE, 0600) : -EOPNOTSUPP;
    if (fd >= 0)
        return fd;
    const long named = os_create(path, flags | O_CREAT, 0600);
    has_name =
        named >= 0 && (config.tuning.names_file || os_call(SYS_unlinkat, AT_FDCWD, path, 0) < 0);
    return named;
}

static long create_in(const char *place)
{
    const long pid = os_call(SYS_getpid);
    long fd = -EEXIST;
    for (int attempt = 0; fd == -EEXIST && attempt < NAME_ATTEMPTS; attempt++) {
        const size_t length =
            attempt ? log_format(path, sizeof path, "%s/%ld.%d.swap", place, pid, attempt)
                    : log_format(path, sizeof path, "%s/%ld.swap", place, pid);
        if (length + 1 >= sizeof path)
            return -ENAMETOOLONG;
        remove_if_stale();
        fd = open_new(place);
    }
    if (fd >= 0 && place != directory)
        log_format(directory, sizeof directory, "%s", place);
    return fd;
}

static long create_anywhere(void)
{
    if (config.dir)
        return config_expand_path(config.dir, directory, sizeof directory) ? create_in(directory)
                                                                           : -ENAMETOOLONG;
    const char *const places[] = {config.start_dir ? config.start_dir : ".", config.tmp_dir,
                                  "/var/tmp"};
    log_format(directory, sizeof directory, "%s", places[0]);
    if (config.tuning.names_file)
        return create_in(places[0]);
    long fd = -ENOENT;
    for (size_t i = 0; fd < 0 && i < 2 * COUNT_OF(places); i++) { /* disks first */
        const char *const place = places[i % COUNT_OF(places)];
        if (place && (i >= COUNT_OF(places) || !in_memory(place)))
            fd = create_in(place);
    }
    return fd;
}

int swapfile_create(struct store_file *file)
{
    const long fd = create_anywhere();
    if (fd < 0)
        return (int)fd;
    size_limit_look();
    /* The file works without any of these. */
    os_call(SYS_flock, fd, LOCK_EX | LOCK_NB);
    os_call(SYS_fchmod, fd, 0600); /* whatever the umask */
    os_call(SYS_fadvise64, fd, 0, 0, POSIX_FADV_RANDOM);
    file->direct = config.io == IO_DIRECT && os_call(SYS_fcntl, fd, F_SETFL, O_DIRECT) == 0;
    file->is_swap = true;
    file->name = path;
    return fd_adopt(&file->fd, fd);
}

static int extend(struct store_file *file, uint32_t pages)
{
    const int fd = fd_get(&file->fd);
    const bool pending = size_limit_signal_is_pending();
    long result = -EINTR;
    while (result == -EINTR)
        result = size_limit_checked(
            os_call(SYS_fallocate, fd, 0, reserved * PAGE_BYTES, (pages - reserved) * PAGE_BYTES),
            pending);
    if (result == -EOPNOTSUPP || result == -ENOSYS || result == -EPERM)
        result = size_limit_checked(os_call(SYS_ftruncate, fd, pages * PAGE_BYTES), pending);
    else if (result < 0) /* gives back the part that it got, if it can */
        os_call(SYS_ftruncate, fd, reserved * PAGE_BYTES);
    fd_put(&file->fd);
    return (int)result;
}

int swapfile_reserve(struct store_file *file, uint32_t needed, uint32_t allowed)
{
    if (needed <= reserved)
        return 0;
    uint32_t pages = needed;
    if (config.tuning.batches) { /* a write that extends a file cannot be asynchronous */
        pages = MAX(needed, MIN(allowed, needed + MIN(needed, GROWTH_PAGES)));
        int error = extend(file, pages);
        if (error && pages > needed) {
            pages = needed;
            error = extend(file, pages);
        }
        if (error)
            return error;
        if (reserved == 0 && in_memory(directory))
            log_warning("the swap directory %s is in RAM, so paging frees no memory; "
                        "set USERSWAP_DIR to a directory on disk",
                        directory);
    }
    reserved = pages;
    stats->swap_file_bytes = pages * PAGE_BYTES;
    return 0;
}

void swapfile_remove(struct store_file *file)
{
    struct stat ours = {0}, named = {0};
    if (!has_name)
        return;
    has_name = false;
    const long result = os_call(SYS_fstat, fd_get(&file->fd), &ours);
    fd_put(&file->fd);
    if (os_call(SYS_newfstatat, AT_FDCWD, path, &named, AT_SYMLINK_NOFOLLOW) < 0 ||
        (result == 0 && (ours.st_dev != named.st_dev || ours.st_ino != named.st_ino)))
        return;
    const long error = os_call(SYS_unlinkat, AT_FDCWD, path, 0);
    if (error)
        log_warning("cannot remove %s: %s", path, log_error_text(error));
}

void swapfile_disown(void)
{
    has_name = false;
    reserved = 0;
}
