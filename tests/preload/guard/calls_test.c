/* System calls on evicted arguments, by syscall() and by the program's own instruction. Every
 * object straddles two pages, so a span that is too short in the table fails with EFAULT. */
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/timex.h>
#include <sys/un.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include "preload/guard/helpers.h"

static bool by_trap;

static long cold_call(long number, long a, long b, long c, long d, long e, long f)
{
    chill();
    return by_trap ? raw_call(number, a, b, c, d, e, f) : syscall(number, a, b, c, d, e, f);
}

#define CALL(name, ...) WORDS_(cold_call, SYS_##name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define OLD(name, ...) WORDS_(cold_call, OLD_CALL(name), __VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define OK(name, ...) (CALL(name, __VA_ARGS__) >= 0 ? (void)0 : FAIL("%s: %m", #name))
/* For what some kernels or file systems lack. */
#define REACHES(name, ...) CHECK(CALL(name, __VA_ARGS__) >= 0 || errno != EFAULT)
#define TEXT straddling_text

static void paths(void)
{
    char *const one = TEXT("the first name");
    char *const two = TEXT("the second name");
    const long fd = CALL(openat, AT_FDCWD, one, O_RDWR | O_CREAT, 0600);
    CHECK_EQ(CALL(pwrite64, fd, TEXT("0123456789"), 10, 2), 10);
    struct stat *const status = NEW(struct stat);
    OK(newfstatat, AT_FDCWD, one, status, 0);
    CHECK_EQ(status->st_size, 12);
    OK(fstat, fd, status);
    OK(statx, AT_FDCWD, one, 0, STATX_SIZE, NEW(struct statx));
    OK(statfs, one, NEW(struct statfs));
    OK(utimensat, AT_FDCWD, one, straddling(NULL, 2 * sizeof(struct timespec)), 0);
    OK(symlinkat, one, AT_FDCWD, two);
    char *const text = straddling(NULL, 14);
    CHECK_EQ(CALL(readlinkat, AT_FDCWD, two, text, 14), 14);
    CHECK(memcmp(text, one, 14) == 0);
    REACHES(setxattr, one, TEXT("user.colour"), TEXT("ultramarine"), 11);
    REACHES(getxattr, one, TEXT("user.colour"), straddling(NULL, 11), 11);
    OK(fcntl, fd, F_GETLK, COPY(struct flock, .l_type = F_WRLCK));
    struct fiemap *const map = straddling(NULL, sizeof *map + sizeof(struct fiemap_extent));
    *map = (struct fiemap){.fm_length = 12, .fm_extent_count = 1};
    REACHES(ioctl, fd, FS_IOC_FIEMAP, map);
    CHECK_GE(CALL(getdents64, open(".", O_RDONLY), fresh(MIB), MIB), 1);
    CHECK_GE(CALL(getcwd, straddling(NULL, 9000), SIZE_MAX), 2);
    OK(renameat2, AT_FDCWD, one, AT_FDCWD, two, 0);
    OK(unlinkat, AT_FDCWD, two);
    CHECK_ERRNO(CALL(faccessat, AT_FDCWD, two, F_OK) == -1, ENOENT);
}

static void old_calls(void)
{
    char *const name = TEXT("the old name"), *const text = straddling(NULL, 12);
    CHECK_EQ(OLD(symlink, name, name), 0);
    CHECK_EQ(OLD(readlink, name, text, 12), 12);
    CHECK_EQ(OLD(unlink, name), 0);
    CHECK_ERRNO(OLD(access, name, F_OK) == -1, ENOENT);
    CHECK(OLD(arch_prctl, 0x1024 /* ARCH_GET_XCOMP_GUEST_PERM */, NEW(uint64_t)) >= 0 ||
          errno != EFAULT);
}

static void self(void)
{
    struct utsname *const names = NEW(struct utsname);
    OK(uname, names);
    CHECK(strcmp(names->sysname, "Linux") == 0);
    OK(sysinfo, NEW(struct sysinfo));
    OK(times, NEW(struct tms));
    OK(getrusage, RUSAGE_SELF, NEW(struct rusage));
    OK(prlimit64, 0, RLIMIT_CORE, NEW(struct rlimit), NEW(struct rlimit));
    OK(getresuid, NEW(uid_t), NEW(uid_t), NEW(uid_t));
    OK(sched_getaffinity, 0, sizeof(cpu_set_t), NEW(cpu_set_t));
    OK(prctl, PR_SET_NAME, TEXT("renamed thread"));
    OK(clock_gettime, CLOCK_MONOTONIC, NEW(struct timespec));
    OK(clock_nanosleep, CLOCK_MONOTONIC, 0, COPY(struct timespec, 0, 1));
    OK(setitimer, ITIMER_PROF, NEW(struct itimerval), NEW(struct itimerval));
    REACHES(adjtimex, NEW(struct timex));
    CHECK_EQ(CALL(getrandom, straddling(NULL, 24), 24), 24);
    OK(rt_sigprocmask, SIG_BLOCK, NEW(uint64_t), NEW(uint64_t), 8);
    OK(rt_sigaction, SIGUSR2, NULL, straddling(NULL, 32), 8);
    const pid_t child = fork();
    if (child == 0)
        _exit(7);
    OK(waitid, P_PID, child, NEW(siginfo_t), WEXITED | WNOWAIT);
    int *const status = NEW(int);
    CHECK_EQ(CALL(wait4, child, status, 0, NEW(struct rusage)), child);
    CHECK_EQ(WEXITSTATUS(*status), 7);
}

static void waits(void)
{
    int *const ends = straddling(NULL, 2 * sizeof(int));
    OK(pipe2, ends, 0);
    CHECK_EQ(write(ends[1], "abc", 3), 3);
    int *const waiting = NEW(int);
    OK(ioctl, ends[0], FIONREAD, waiting);
    CHECK_EQ(*waiting, 3);
    const struct pollfd both[2] = {{ends[0], POLLIN, 0}, {ends[1], POLLOUT, 0}};
    struct timespec *const patience = COPY(struct timespec, 5, 0);
    uint64_t *const mask = COPY(uint64_t, UINT64_MAX);
    if (OLD_CALL(poll) >= 0)
        CHECK_EQ(OLD(poll, straddling(both, sizeof both), 2, -1), 2);
    CHECK_EQ(CALL(ppoll, straddling(both, sizeof both), 2, patience, mask, 8), 2);
    fd_set *const set = NEW(fd_set);
    FD_SET(ends[0], set);
    CHECK_EQ(CALL(pselect6, ends[0] + 1, set, 0, 0, patience, COPY(struct iovec, mask, 8)), 1);
    const int poller = epoll_create1(0);
    OK(epoll_ctl, poller, EPOLL_CTL_ADD, ends[0], COPY(struct epoll_event, EPOLLIN, {.u64 = 77}));
    struct epoll_event *const event = NEW(struct epoll_event);
    CHECK_EQ(CALL(epoll_pwait, poller, event, 1, -1, mask, 8), 1);
    CHECK_EQ(event->data.u64, 77);
    char *const room = fresh(MIB * sizeof *event);
    CHECK_EQ(CALL(epoll_pwait, poller, room, MIB, -1), 1);
    if (OLD_CALL(epoll_wait) >= 0)
        CHECK_EQ(OLD(epoll_wait, poller, room, MIB, -1), 1);
}

static void futexes(void)
{
    uint32_t *const word = COPY(uint32_t, 5);
    struct timespec *const moment = COPY(struct timespec, 0, 1000);
    CHECK_ERRNO(CALL(futex, word, FUTEX_WAIT_PRIVATE, 4, NULL) == -1, EAGAIN);
    CHECK_ERRNO(CALL(futex, word, FUTEX_WAIT, 5, moment) == -1, ETIMEDOUT);
    CHECK_ERRNO(CALL(futex, word, FUTEX_WAIT_BITSET, 5, moment, 0, ~0U) == -1, ETIMEDOUT);
    CHECK_EQ(CALL(futex, word, FUTEX_WAKE, 1), 0);
    CHECK_EQ(CALL(futex, word, FUTEX_WAKE_PRIVATE, 1), 0);
    uint32_t *const other = NEW(uint32_t);
    OK(futex, word, FUTEX_WAKE_OP_PRIVATE, 1, 1, other, FUTEX_OP(FUTEX_OP_SET, 9, 0, 0));
    CHECK_EQ(*other, 9);
    *other = 0;
    OK(futex, other, FUTEX_LOCK_PI_PRIVATE);
    CHECK_EQ(*other, gettid());
    OK(futex, other, FUTEX_UNLOCK_PI_PRIVATE);
#ifdef FUTEX_32
    REACHES(futex_waitv, COPY(struct futex_waitv, 4, (uintptr_t)word, FUTEX_32, 0), 1);
#endif
}

static struct msghdr *new_message(const char *text)
{
    const struct iovec parts[2] = {{TEXT(text), 6}, {TEXT(text + 6), strlen(text) - 6}};
    return COPY(struct msghdr, .msg_iov = straddling(parts, sizeof parts), .msg_iovlen = 2,
                .msg_control = straddling(NULL, CMSG_SPACE(4)), .msg_controllen = CMSG_SPACE(4));
}

static void sockets(void)
{
    struct sockaddr_un *const name = COPY(struct sockaddr_un, AF_UNIX, "socket");
    const int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
    OK(bind, fd, name, sizeof *name);
    OK(connect, fd, name, sizeof *name);
    OK(getsockopt, fd, SOL_SOCKET, SO_PEERCRED, NEW(struct ucred), COPY(socklen_t, 12));
    OK(setsockopt, fd, SOL_SOCKET, SO_ATTACH_FILTER,
       COPY(struct sock_fprog, 1, COPY(struct sock_filter, BPF_RET, 0, 0, 999)), 16);
    CHECK_EQ(CALL(sendto, fd, TEXT("a datagram"), 10, 0, name, sizeof *name), 10);
    struct sockaddr_un *const from = NEW(struct sockaddr_un);
    CHECK_EQ(CALL(recvfrom, fd, straddling(NULL, 10), 10, 0, from, COPY(socklen_t, 110)), 10);
    CHECK(strcmp(from->sun_path, "socket") == 0);

    struct msghdr *const out = new_message("first second");
    struct msghdr *const in = new_message("............");
    *(struct cmsghdr *)out->msg_control = (struct cmsghdr){CMSG_LEN(4), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA((struct cmsghdr *)out->msg_control), &fd, sizeof fd);
    CHECK_EQ(CALL(sendmsg, fd, out), 12);
    CHECK_EQ(CALL(recvmsg, fd, in), 12);
    CHECK(strcmp(in->msg_iov[1].iov_base, "second") == 0);
    CHECK_EQ(((struct cmsghdr *)in->msg_control)->cmsg_type, SCM_RIGHTS);
    CHECK_EQ(CALL(sendmmsg, fd, COPY(struct mmsghdr, *out, 0), 1), 1);
    CHECK_EQ(CALL(recvmmsg, fd, COPY(struct mmsghdr, *in, 0), 1), 1);
    OK(ioctl, socket(AF_INET, SOCK_DGRAM, 0), SIOCGIFCONF,
       COPY(struct ifconf, sizeof(struct ifreq), {.ifcu_req = NEW(struct ifreq)}));
    CHECK_EQ(unlink("socket"), 0);
}

static void memory(void)
{
    char *const block = evicted(4 * PAGE, 1);
    char *const copy = straddling(NULL, PAGE);
    if (CALL(process_vm_readv, getpid(), COPY(struct iovec, copy, PAGE), 1,
             COPY(struct iovec, block, PAGE), 1) >= 0)
        CHECK_FILLED(copy, PAGE, 1);
    else
        CHECK_NE(errno, EFAULT);
    OK(mincore, block, 4 * PAGE, straddling(NULL, 4));
    OK(madvise, block + PAGE, PAGE, MADV_DONTNEED);
    CHECK_ZERO(block + PAGE, PAGE);
    OK(mprotect, block, PAGE, PROT_READ);
    CHECK_ERRNO(CALL(uname, block) == -1, EFAULT);
    CHECK_FILLED(block, PAGE, 1);
    OK(munmap, block, 4 * PAGE);
    CHECK_ERRNO(CALL(faccessat, AT_FDCWD, block, F_OK) == -1, EFAULT);
}

static void bad_arguments(void)
{
    const int fd = new_file(0);
    char *const closed = fresh(PAGE);
    CHECK_EQ(mprotect(closed, PAGE, PROT_NONE), 0);
    void *const wild[] = {NULL, (void *)0x123456789000, (void *)-4096L, closed};
    int ends[2];
    CHECK_EQ(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
    for (size_t i = 0; i < sizeof wild / sizeof *wild; i++) {
        CHECK_ERRNO(CALL(writev, fd, wild[i], 1) == -1, EFAULT);
        CHECK_ERRNO(CALL(writev, fd, COPY(struct iovec, wild[i], 8), 1) == -1, EFAULT);
        CHECK_ERRNO(CALL(sendmsg, ends[0], wild[i]) == -1, EFAULT);
        CHECK_ERRNO(CALL(futex, wild[i], FUTEX_WAIT_PRIVATE, 1) == -1, EFAULT);
    }
    char *const text = TEXT("harmless");
    CHECK_ERRNO(CALL(write, fd, text, SIZE_MAX) == -1, EFAULT);
    CHECK_ERRNO(CALL(write, -1, text, MIB) == -1, EBADF);
    CHECK_ERRNO(CALL(sendto, fd, text, MIB) == -1, ENOTSOCK);
    CHECK_ERRNO(CALL(pread64, fd, text, MIB, -1) == -1, EINVAL);
    CHECK_ERRNO(CALL(writev, fd, COPY(struct iovec, text, 8), 1025) == -1, EINVAL);
    CHECK_ERRNO(CALL(writev, fd, COPY(struct iovec, text, SIZE_MAX), 1) == -1, EINVAL);
    CHECK_ERRNO(CALL(epoll_pwait, epoll_create1(0), text, -1) == -1, EINVAL);
    CHECK_EQ(lseek(fd, 0, SEEK_END), 0);
}

static void all(void)
{
    paths();
    if (OLD_CALL(access) >= 0)
        old_calls();
    self();
    waits();
    futexes();
    sockets();
    memory();
    bad_arguments();
    chill();
}

static void trapped(void)
{
    by_trap = true;
    if (filtered())
        all();
    else /* which shows that the other cases need the guard */
        CHECK_ERRNO(CALL(uname, NEW(struct utsname)) == -1, EFAULT);
    by_trap = false;
}

RUN_CASES(CASE(all), CASE(trapped))
