/* libc's names for system calls. */
#include <fcntl.h>
#include <time.h>

#include "calls/descriptors.h"
#include "calls/wrap.h"
#include "guard/dispatch.h"
#include "memory/memory.h"
#include "pager/pager.h"
#include "shim/shim.h"
#include "signal/trap.h"

#define LIBC(name, ...) WRAP(name, __NR_##name, GIVEN, true)
#define SAME(call, name) WRAP(name, __NR_##call, GIVEN, true)
#define LIKE(call, name) WRAP(name, __NR_##call, GIVEN, false)
#include "guard/systable.def"

/* ---- Functions whose arguments differ from the kernel's ---- */

WRAP(open, SYS_openat, ARGS(AT_FDCWD, a, b, c), true)
WRAP(open64, SYS_openat, ARGS(AT_FDCWD, a, b, c), true)
WRAP(stat, SYS_newfstatat, ARGS(AT_FDCWD, a, b, 0), true)
WRAP(stat64, SYS_newfstatat, ARGS(AT_FDCWD, a, b, 0), true)
WRAP(lstat, SYS_newfstatat, ARGS(AT_FDCWD, a, b, AT_SYMLINK_NOFOLLOW), true)
WRAP(lstat64, SYS_newfstatat, ARGS(AT_FDCWD, a, b, AT_SYMLINK_NOFOLLOW), true)
WRAP(futimens, SYS_utimensat, ARGS(a, 0, b), false)
WRAP(wait, SYS_wait4, ARGS(-1, a), true)
WRAP(waitpid, SYS_wait4, ARGS(a, b, c), true)
WRAP(waitid, SYS_waitid, ARGS(a, b, c, d), false)
WRAP(recv, SYS_recvfrom, ARGS(a, b, c, d), true)
WRAP(send, SYS_sendto, ARGS(a, b, c, d), true)
WRAP(preadv2, SYS_preadv2, ARGS(a, b, c, d, 0, e), true)
WRAP(preadv64v2, SYS_preadv2, ARGS(a, b, c, d, 0, e), true)
WRAP(pwritev2, SYS_pwritev2, ARGS(a, b, c, d, 0, e), true)
WRAP(pwritev64v2, SYS_pwritev2, ARGS(a, b, c, d, 0, e), true)

WRAPPER(ioctl)
{
    long result = 0;
    if (memory_syscall(SYS_ioctl, GIVEN, &result))
        return shim_result(result);
    return dispatch_wrapped(SHIM_NEXT_NAMED("ioctl"), GIVEN, SYS_ioctl, GIVEN, true);
}

/* Programs use it to find out which descriptors are open. */
static long describe(void *next, const long given[6])
{
    long result = 0;
    if (descriptors_syscall(SYS_fstat, given, &result))
        return shim_result(result);
    return dispatch_wrapped(next, given, SYS_newfstatat,
                            ARGS(given[0], (long)"", given[1], AT_EMPTY_PATH), (int)given[0] >= 0);
}

WRAPPER(fstat)
{
    return describe(SHIM_NEXT_NAMED("fstat"), GIVEN);
}

WRAPPER(fstat64)
{
    return describe(SHIM_NEXT_NAMED("fstat64"), GIVEN);
}

/* ---- The stat family, in programs built before glibc 2.33. A layout's version comes first ---- */

#define VERSIONED(name, args)                                                                      \
    WRAP(name, SYS_newfstatat, args, false)                                                        \
    WRAP(name##64, SYS_newfstatat, args, false)

VERSIONED(__xstat, ARGS(AT_FDCWD, b, c))
VERSIONED(__lxstat, ARGS(AT_FDCWD, b, c))
VERSIONED(__fxstatat, ARGS(b, c, d))

static long describe_versioned(void *next, const long given[6])
{
    long result = 0;
    if (descriptors_syscall(SYS_fstat, ARGS(given[1]), &result))
        return shim_result(result);
    return dispatch_wrapped(next, given, SYS_newfstatat, ARGS(given[1], 0, given[2]), false);
}

WRAPPER(__fxstat)
{
    return describe_versioned(SHIM_NEXT_NAMED("__fxstat"), GIVEN);
}

WRAPPER(__fxstat64)
{
    return describe_versioned(SHIM_NEXT_NAMED("__fxstat64"), GIVEN);
}

/* ---- _FORTIFY_SOURCE ---- */

CHECKED(__read_chk, SYS_read, ARGS(a, b, c), FITS(c, d))
CHECKED(__pread_chk, SYS_pread64, ARGS(a, b, c, d), FITS(c, e))
CHECKED(__pread64_chk, SYS_pread64, ARGS(a, b, c, d), FITS(c, e))
CHECKED(__recv_chk, SYS_recvfrom, ARGS(a, b, c, e), FITS(c, d))

SHIM_EXPORT long wrap_recvfrom_chk(WORDS, long g) __asm__("__recvfrom_chk");

long wrap_recvfrom_chk(WORDS, long g)
{
    if (FITS(c, d))
        return wrap_recvfrom(a, b, c, e, f, g);
    return ((long (*)(WORDS, long))SHIM_NEXT_NAMED("__recvfrom_chk"))(a, b, c, d, e, f, g);
}

/* ---- Waits with a signal mask, which must always leave our signals open ---- */

struct wait {
    struct timespec timeout; /* the kernel counts it down */
    os_sigset mask[16];      /* the size of libc's */
    bool has_mask;
    os_sigset given_mask;
};

static long copy_timeout(struct wait *wait, long timeout)
{
    if (!timeout)
        return 0;
    wait->timeout = *(const struct timespec *)timeout;
    return (long)&wait->timeout;
}

static long copy_mask(struct wait *wait, long mask)
{
    const os_sigset *const given = (const os_sigset *)mask;
    const bool readable = arena_contains(given) &&
                          pager_accessible(given, sizeof *given, ACCESS_READ) == sizeof *given;
    if (!readable && !pins_readable(given, sizeof *given))
        return mask;
    wait->has_mask = true;
    wait->given_mask = *given;
    wait->mask[0] = *given & ~TRAP_SIGNALS;
    return (long)wait->mask;
}

/* dispatch_wrapped, with the program believing the whole of its mask to be in force. */
static long dispatch_wait(const struct wait *wait, void *next, const long given[6], long number,
                          const long args[6])
{
    const os_sigset believed = trap_blocked();
    if (!wait->has_mask || (wait->given_mask & TRAP_SIGNALS) == believed)
        return dispatch_wrapped(next, given, number, args, true);
    trap_take_over();
    const bool interrupted = trap_held() & ~wait->given_mask;
    trap_set_blocked(wait->given_mask);
    const long result =
        interrupted ? shim_result(-EINTR) : dispatch_wrapped(next, given, number, args, true);
    trap_set_blocked(believed);
    return result;
}

static long wait_on_descriptors(void *next, long number, long list, long count, long timeout,
                                long mask, long room)
{
    struct wait wait = {0};
    timeout = copy_timeout(&wait, timeout);
    mask = copy_mask(&wait, mask);
    return dispatch_wait(&wait, next, ARGS(list, count, timeout, mask, room), number,
                         ARGS(list, count, timeout, mask, sizeof(os_sigset)));
}

WRAPPER(ppoll)
{
    (void)f;
    return wait_on_descriptors(SHIM_NEXT_NAMED("ppoll"), SYS_ppoll, a, b, c, d, e);
}

WRAPPER(__ppoll_chk)
{
    (void)f;
    return wait_on_descriptors(SHIM_NEXT_NAMED("__ppoll_chk"),
                               FITS(b, (size_t)e / 8) ? SYS_ppoll : -1, a, b, c, d, e);
}

WRAPPER(pselect)
{
    struct wait wait = {0};
    e = copy_timeout(&wait, e);
    f = copy_mask(&wait, f);
    const long reference[2] = {f, sizeof(os_sigset)};
    return dispatch_wait(&wait, SHIM_NEXT_NAMED("pselect"), GIVEN, SYS_pselect6,
                         ARGS(a, b, c, d, e, f ? (long)reference : 0));
}

#define EPOLL_WAIT(name, number)                                                                   \
    WRAPPER(name)                                                                                  \
    {                                                                                              \
        struct wait wait = {0};                                                                    \
        e = copy_mask(&wait, e);                                                                   \
        f = sizeof(os_sigset);                                                                     \
        return dispatch_wait(&wait, SHIM_NEXT_NAMED(#name), GIVEN, number, GIVEN);                 \
    }

EPOLL_WAIT(epoll_pwait, SYS_epoll_pwait)
EPOLL_WAIT(epoll_pwait2, SYS_epoll_pwait2)
