#include "os/fd.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/resource.h>

#include "os/lock.h"
#include "os/os.h"

static struct lock lock = {.rank = LOCK_DESCRIPTORS};
static struct own_fd *open_fds; /* guarded by lock */
static _Atomic int lowest_ever = INT_MAX;
static _Atomic long owner; /* the process id, once we have a descriptor */

/* Numbers that hold for a child of this thread, and not for the process: those that a vfork child
 * has moved in its own table, or the copies made for a child that will share ours. */
struct detours {
    size_t count;
    struct detour {
        const struct own_fd *fd;
        int number;
    } entries[(PAGE_LEAST_BYTES - sizeof(size_t)) / sizeof(struct detour)];
};
static _Thread_local struct detours *detours;

static struct detour *find_detour(const struct own_fd *fd)
{
    for (size_t i = 0; detours && i < detours->count; i++) {
        if (detours->entries[i].fd == fd)
            return &detours->entries[i];
    }
    return NULL;
}

static int number_of(const struct own_fd *fd)
{
    const struct detour *const detour = find_detour(fd);
    return detour ? detour->number : fd->number_plus_one - 1;
}

/* High enough to leave the program the numbers it would have had, low enough to keep the
 * kernel's table small. */
static long duplicate_high(long number)
{
    struct rlimit limit = {1024, 1024};
    os_call(SYS_prlimit64, 0, RLIMIT_NOFILE, 0, &limit);
    const long top = (long)MIN(limit.rlim_cur, 1024);
    for (long from = top - top / 16;; from /= 2) {
        const long copy = os_call(SYS_fcntl, number, F_DUPFD_CLOEXEC, MAX(from, 3));
        if (copy >= 0 || from <= 3)
            return copy;
    }
}

static void set_number(struct own_fd *fd, long number)
{
    lowest_ever = MIN(lowest_ever, (int)number);
    fd->number_plus_one = (int)number + 1;
}

int fd_adopt(struct own_fd *fd, long number)
{
    if (owner == 0)
        owner = cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
    if (number < 0)
        return (int)number;
    lock_acquire(&lock);
    const long high = duplicate_high(number);
    if (high >= 0)
        os_call(SYS_close, number);
    set_number(fd, high >= 0 ? high : number);
    fd->next = open_fds;
    open_fds = fd;
    lock_release(&lock);
    return 0;
}

/* Takes the handle off the list, and returns the number that it had. */
static int unlist(struct own_fd *fd)
{
    struct own_fd **link = &open_fds;
    while (*link != fd)
        link = &(*link)->next;
    *link = fd->next;
    return atomic_exchange(&fd->number_plus_one, 0) - 1;
}

void fd_close(struct own_fd *fd)
{
    lock_acquire(&lock);
    if (fd_is_open(fd))
        os_call(SYS_close, unlist(fd));
    lock_release(&lock);
}

void fd_move(struct own_fd *to, struct own_fd *from)
{
    lock_acquire(&lock);
    set_number(to, unlist(from));
    to->next = open_fds;
    open_fds = to;
    lock_release(&lock);
}

int fd_get(struct own_fd *fd)
{
    fd->users++;
    return number_of(fd);
}

void fd_put(struct own_fd *fd)
{
    fd->users--;
}

bool fd_may_be_own(int number)
{
    return number >= lowest_ever;
}

int fd_next_own(int from)
{
    int best = -1;
    lock_acquire(&lock);
    for (const struct own_fd *fd = open_fds; fd; fd = fd->next) {
        const int number = number_of(fd);
        if (number >= from && (best < 0 || number < best))
            best = number;
    }
    lock_release(&lock);
    return best;
}

static bool add_detour(const struct own_fd *fd, long number)
{
    if (!detours)
        detours = os_alloc(sizeof *detours);
    struct detour *detour = find_detour(fd);
    if (!detour && detours && detours->count < COUNT_OF(detours->entries))
        detour = &detours->entries[detours->count++];
    if (detour)
        *detour = (struct detour){fd, (int)number};
    lowest_ever = MIN(lowest_ever, (int)number);
    return detour != NULL;
}

static int step_aside(struct own_fd *fd, int number)
{
    const long copy = duplicate_high(number);
    if (copy < 0)
        return (int)copy;
    if (fd_table_is_ours()) {
        set_number(fd, copy);
        while (fd->users != 0)
            os_call(SYS_sched_yield);
    } else if (!add_detour(fd, copy)) {
        os_call(SYS_close, copy);
        return -EMFILE;
    }
    os_call(SYS_close, number);
    return 0;
}

int fd_vacate(int number)
{
    lock_acquire(&lock);
    struct own_fd *fd = open_fds;
    while (fd && number_of(fd) != number)
        fd = fd->next;
    const int error = fd ? step_aside(fd, number) : 0;
    lock_release(&lock);
    return error;
}

void fd_forget_child(void)
{
    os_free(detours, sizeof *detours);
    detours = NULL;
}

bool fd_table_is_ours(void)
{
    return owner == 0 || owner == cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
}

void fd_before_fork(void)
{
    lock_acquire(&lock);
}

int fd_before_sharing_table(void)
{
    for (struct own_fd *fd = open_fds; fd; fd = fd->next) {
        const long copy = duplicate_high(number_of(fd));
        if (copy < 0 || !add_detour(fd, copy))
            return copy < 0 ? (int)copy : -ENOMEM;
    }
    return 0;
}

void fd_after_fork(bool in_child)
{
    if (in_child)
        owner = cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
    for (struct own_fd *fd = open_fds; in_child && fd; fd = fd->next) {
        fd->users = 0;
        set_number(fd, number_of(fd));
    }
    if (detours && fd_table_is_ours())
        fd_forget_child();
    lock_release(&lock);
}
