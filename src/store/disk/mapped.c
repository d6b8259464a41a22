#include "store/disk/mapped.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/log.h"
#include "os/forever.h"
#include "os/os.h"
#include "store/disk/file.h"
#include "store/disk/size_limit.h"

struct mapped {
    struct store_file file;
    dev_t device;
    ino_t inode;
    uint64_t references; /* 0: the entry is spare */
    uint64_t note;
    struct mapped *next;
};

static struct mapped *entries;

static struct mapped *entry_for(const struct stat *status)
{
    struct mapped *spare = NULL;
    for (struct mapped *entry = entries; entry; entry = entry->next) {
        if (entry->references == 0)
            spare = entry;
        else if (entry->device == status->st_dev && entry->inode == status->st_ino)
            return entry;
    }
    if (spare)
        return spare;
    spare = os_alloc_forever(sizeof *spare);
    if (spare) {
        spare->next = entries;
        entries = spare;
    }
    return spare;
}

/* Under O_APPEND even pwrite goes to the end, and a duplicate shares the flag. */
static long reopen(int fd)
{
    char path[32];
    log_format(path, sizeof path, "/proc/self/fd/%d", fd);
    const long copy = os_open(path, O_RDWR | O_CLOEXEC);
    return copy == -ENOENT ? -EACCES : copy;
}

static long copy_descriptor(int fd, long flags)
{
    return flags & O_APPEND ? reopen(fd) : os_call(SYS_fcntl, fd, F_DUPFD_CLOEXEC, 0);
}

long mapped_descriptor_for_writing(int fd)
{
    const long flags = os_call(SYS_fcntl, fd, F_GETFL);
    return flags > 0 && (flags & O_APPEND) ? reopen(fd) : fd;
}

int mapped_open(int fd, uint64_t size, struct store_file **result)
{
    struct stat status = {0};
    const long flags = os_call(SYS_fcntl, fd, F_GETFL);
    long error = flags < 0 ? flags : os_call(SYS_fstat, fd, &status);
    if (error)
        return (int)error;
    if ((flags & O_ACCMODE) != O_RDWR)
        return -EACCES;
    if (!S_ISREG(status.st_mode))
        return -ENODEV;

    struct mapped *const entry = entry_for(&status);
    if (!entry)
        return -ENOMEM;
    if (entry->references == 0) {
        error = fd_adopt(&entry->file.fd, copy_descriptor(fd, flags));
        if (error)
            return (int)error;
        entry->file.name = "a mapped file";
        entry->device = status.st_dev;
        entry->inode = status.st_ino;
    }
    entry->references++;
    size_limit_look();
    const bool pending = size_limit_before_write();
    if ((uint64_t)status.st_size < size)
        error = size_limit_checked(os_call(SYS_ftruncate, fd, size), pending);
    if (error)
        mapped_close(&entry->file);
    else
        *result = &entry->file;
    return (int)error;
}

void mapped_hold(struct store_file *file)
{
    ((struct mapped *)file)->references++;
}

void mapped_close(struct store_file *file)
{
    if (--((struct mapped *)file)->references == 0)
        fd_close(&file->fd);
}

int mapped_flush(struct store_file *file)
{
    const long result = os_call(SYS_fdatasync, fd_get(&file->fd));
    fd_put(&file->fd);
    return (int)result;
}

uint64_t *mapped_note(struct store_file *file)
{
    return &((struct mapped *)file)->note;
}
