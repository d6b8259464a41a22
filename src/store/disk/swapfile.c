#include "store/disk/swapfile.h"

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
#include "store/disk/size_limit.h"

enum {
    GROWTH_PAGES = 16384,
    NAME_ATTEMPTS = 100,
    NAME_BYTES = 48, /* the most that a subdirectory and a suffix add to a path */
    NEW_FILE = O_RDWR | O_EXCL | O_CLOEXEC,
};

static char directory[PATH_MAX] BULKY, path[PATH_MAX] BULKY;
static bool has_name;
static uint32_t reserved; /* pages */

const char *swapfile_directory(void)
{
    return directory;
}

static _Atomic bool is_in_memory, is_remote;

bool swapfile_is_in_memory(void)
{
    return is_in_memory;
}

bool swapfile_is_remote(void)
{
    return is_remote;
}

void swapfile_warn_if_in_memory(void)
{
    static _Atomic bool warned;
    if (is_in_memory && !warned && !atomic_exchange(&warned, true))
        log_warning(
            "the swap directory %s is in RAM, so paging frees no memory but by compression; "
            "set USERSWAP_DIR to a directory on disk",
            directory);
}

/* In order of preference. */
enum medium {
    LOCAL,
    REMOTE,
    MEMORY,
};

static enum medium medium_by_type(const char *place)
{
    static const uint32_t remote[] = {
        0x00006969 /* NFS */,    0x65735546 /* FUSE */, 0xff534d42 /* CIFS */,
        0xfe534d42 /* SMB2 */,   0x01021997 /* 9P */,   0x00c36400 /* Ceph */,
        0x0bd00bd0 /* Lustre */, 0x47504653 /* GPFS */, 0x19830326 /* BeeGFS */,
        0x5346414f /* AFS */,    0x6b414653 /* kAFS */, 0xaad7aaea /* PanFS */,
    };
    struct statfs status = {0};
    os_call(SYS_statfs, place, &status);
    for (size_t i = 0; i < COUNT_OF(remote); i++) {
        if ((uint32_t)status.f_type == remote[i])
            return REMOTE;
    }
    return status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC ? MEMORY : LOCAL;
}

/* An overlay hides the type of what holds its files. Where that is memory, the cache is the file:
 * merely reading a hole through a mapping takes space. This needs no I/O, and leaves it empty. */
static bool cache_is_the_file(long fd)
{
    struct stat before = {0}, after = {0};
    const bool pending = size_limit_signal_is_pending();
    if (size_limit_checked(os_call(SYS_ftruncate, fd, PAGE_BYTES), pending) < 0)
        return false;
    const bool known = os_call(SYS_fstat, fd, &before) == 0;
    const long page = os_call(SYS_mmap, 0, PAGE_BYTES, PROT_READ, MAP_SHARED | MAP_POPULATE, fd, 0);
    if (page >= 0)
        os_call(SYS_munmap, page, PAGE_BYTES);
    os_call(SYS_fstat, fd, &after);
    os_call(SYS_ftruncate, fd, 0);
    return known && after.st_blocks > before.st_blocks;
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

/* Returns a file that is called `path`, which starts with the first `prefix` bytes there now. */
static long create_named(size_t prefix, uint64_t first_suffix)
{
    const long pid = os_call(SYS_getpid);
    long fd = -EEXIST;
    for (uint64_t suffix = first_suffix; fd == -EEXIST && suffix < first_suffix + NAME_ATTEMPTS;
         suffix++) {
        log_format(path + prefix, sizeof path - prefix, suffix ? "/%ld.%lu.swap" : "/%ld.swap", pid,
                   suffix);
        remove_if_stale();
        fd = os_create(path, NEW_FILE | O_CREAT, 0600);
    }
    has_name =
        fd >= 0 && (config.tuning.names_file || os_call(SYS_unlinkat, AT_FDCWD, path, 0) < 0);
    return fd;
}

/* NFS and FUSE only rename a file that is removed while open, so it would show among the program's
 * own. It is open until the process has gone, and so the subdirectory stays, for the next one. The
 * name is one that a process with our id on another machine will not choose. */
static long create_in_subdirectory(const char *place)
{
    const size_t prefix =
        log_format(path, sizeof path, "%s/.userswap-%ld", place, os_call(SYS_geteuid));
    struct stat status = {0};
    if (os_call(SYS_mkdirat, AT_FDCWD, path, 0700) == 0) {
        os_call(SYS_fchmodat, AT_FDCWD, path, 0700); /* whatever the umask */
        log_format(path + prefix, sizeof path - prefix, "/.gitignore");
        const long ignore = os_create(path, NEW_FILE | O_CREAT, 0600);
        if (ignore >= 0) {
            const bool pending = size_limit_signal_is_pending();
            size_limit_checked(os_pwrite((int)ignore, "*\n", 2, 0), pending);
            os_call(SYS_close, ignore);
        }
    } else if (os_call(SYS_newfstatat, AT_FDCWD, path, &status, AT_SYMLINK_NOFOLLOW) < 0 ||
               !S_ISDIR(status.st_mode)) {
        return -ENOTDIR;
    }
    return create_named(prefix, os_now_ns());
}

/* A kill between creating a name and removing it would leave the name behind. So where the file
 * system allows, fast mode's file never has one, and `path` only stands for it in messages. */
static long create_in(const char *place, enum medium medium)
{
    const bool nameless = !config.tuning.names_file;
    if (log_format(path, sizeof path, "%s/%ld.swap", place, os_call(SYS_getpid)) + NAME_BYTES >
        sizeof path)
        return -ENAMETOOLONG;
    long fd = nameless ? os_create(place, NEW_FILE | O_TMPFILE, 0600) : -EOPNOTSUPP;
    if (fd < 0 && nameless && medium == REMOTE)
        fd = create_in_subdirectory(place);
    if (fd < 0)
        fd = create_named(log_format(path, sizeof path, "%s", place), 0);
    if (fd >= 0 && place != directory)
        log_format(directory, sizeof directory, "%s", place);
    is_remote = medium == REMOTE;
    is_in_memory =
        fd >= 0 && (medium == MEMORY || (medium == LOCAL && nameless && cache_is_the_file(fd)));
    return fd;
}

long swapfile_open(void)
{
    const char *const start = config.start_dir ? config.start_dir : ".";
    if (!config.dir)
        log_format(directory, sizeof directory, "%s", start);
    else if (!config_expand_path(config.dir, directory, sizeof directory))
        return -ENAMETOOLONG;
    if (config.dir || config.tuning.names_file)
        return create_in(directory, medium_by_type(directory));
    /* Of remote directories the working one comes last, since the program may look through it. */
    const char *const places[] = {start, config.tmp_dir, "/var/tmp", start};
    long fd = -ENOENT;
    for (enum medium wanted = LOCAL; wanted <= MEMORY; wanted++) {
        for (size_t i = 0; i < COUNT_OF(places) - 1; i++) {
            const char *const place = places[i + (wanted == REMOTE)];
            const enum medium medium = place ? medium_by_type(place) : wanted;
            if (!place || (medium != wanted && wanted != MEMORY))
                continue;
            fd = create_in(place, medium);
            if (fd >= 0 && (!is_in_memory || wanted == MEMORY || has_name))
                return fd;
            if (fd >= 0)
                os_call(SYS_close, fd);
        }
    }
    return fd;
}

int swapfile_create(struct store_file *file)
{
    const long fd = swapfile_open();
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
        swapfile_warn_if_in_memory();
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

const char *swapfile_error_text(int error)
{
    const bool capped = error == -EDQUOT && config.max_swap != UINT64_MAX;
    return capped ? "USERSWAP_MAX_SWAP is reached" : log_error_text(error);
}
