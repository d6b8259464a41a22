#include "calls/descriptors.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "guard/dispatch.h"
#include "os/fd.h"
#include "process/identity.h"
#include "service/service.h"
#include "shim/shim.h"

#define RANGE_UNSHARE 2U
#define RANGE_CLOEXEC 4U

static int next_own(unsigned from)
{
    if (from > INT_MAX || !fd_may_be_own(INT_MAX - 1))
        return -1;
    const os_sigset mask = os_block_signals();
    const int number = fd_next_own((int)from);
    os_set_signal_mask(mask);
    return number;
}

static bool is_own(int number)
{
    return fd_may_be_own(number) && next_own((unsigned)number) == number;
}

static long vacate(int number)
{
    if (!is_own(number))
        return 0;
    const os_sigset mask = os_block_signals();
    const int error = fd_vacate(number);
    os_set_signal_mask(mask);
    return error;
}

static long close_around_ours(unsigned first, unsigned last)
{
    for (;;) {
        const int own = next_own(first);
        if (own < 0 || (unsigned)own > last)
            return cpu_syscall(SYS_close_range, first, last, 0, 0, 0, 0);
        const long result =
            (unsigned)own > first ? cpu_syscall(SYS_close_range, first, own - 1, 0, 0, 0, 0) : 0;
        if (result != 0 || (unsigned)own == last)
            return result;
        first = (unsigned)own + 1;
    }
}

/* The helper thread would stay behind with the old table, and keep all of its files open. */
static long unshare_table(void)
{
    identity_before_change();
    const long result = cpu_syscall(SYS_close_range, UINT_MAX, UINT_MAX, RANGE_UNSHARE, 0, 0, 0);
    service_resume();
    return result;
}

static bool close_range_call(unsigned first, unsigned last, unsigned flags, long *result)
{
    if (first > last || (flags & ~(RANGE_UNSHARE | RANGE_CLOEXEC)))
        return false;
    if (!(flags & RANGE_UNSHARE) && next_own(first) < 0)
        return false;
    *result = flags & RANGE_UNSHARE ? unshare_table() : 0;
    if (*result == 0)
        *result = flags & RANGE_CLOEXEC
                      ? cpu_syscall(SYS_close_range, first, last, RANGE_CLOEXEC, 0, 0, 0)
                      : close_around_ours(first, last);
    return true;
}

bool descriptors_syscall(long number, const long args[6], long *result)
{
    const int fd = (int)args[0];
    switch (number) {
    case SYS_close:
    case SYS_dup:
    case SYS_fcntl:
    case SYS_fstat:
        *result = -EBADF;
        return is_own(fd);
    case SYS_OLD(dup2):
    case SYS_dup3:
        *result = is_own(fd) ? -EBADF : vacate((int)args[1]);
        return *result != 0;
    case SYS_close_range:
        return close_range_call((unsigned)fd, (unsigned)args[1], (unsigned)args[2], result);
    default:
        return false;
    }
}

static int handle(void *next, long number, long a, long b, long c)
{
    const long args[6] = {a, b, c};
    long result = 0;
    if (descriptors_syscall(number, args, &result))
        return (int)shim_result(result);
    if (!next)
        return (int)shim_result(cpu_syscall(number, a, b, c, 0, 0, 0));
    return (int)dispatch_wrapped(next, args, number, args, true);
}

#define WRAP(name, number)                                                                         \
    SHIM_EXPORT int wrap_##name(long a, long b, long c) __asm__(#name);                            \
    int wrap_##name(long a, long b, long c)                                                        \
    {                                                                                              \
        return handle(SHIM_NEXT_NAMED(#name), number, a, b, c);                                    \
    }

WRAP(close, SYS_close)
WRAP(close_range, SYS_close_range)
WRAP(dup, SYS_dup)
WRAP(dup2, SYS_OLD(dup2))
WRAP(dup3, SYS_dup3)
WRAP(fcntl, SYS_fcntl)
WRAP(fcntl64, SYS_fcntl)

/* One by one where close_range does not work. */
static void close_span(int first, int end)
{
    if (first < end && cpu_syscall(SYS_close_range, first, end - 1, 0, 0, 0, 0) == 0)
        return;
    for (int number = first; number < end; number++)
        (void)cpu_syscall(SYS_close, number, 0, 0, 0, 0, 0); /* most are not open */
}

SHIM_EXPORT void wrap_closefrom(int lowest) __asm__("closefrom");

void wrap_closefrom(int lowest)
{
    int number = MAX(lowest, 0);
    for (int own; (own = next_own((unsigned)number)) >= 0; number = own + 1)
        close_span(number, own);
    void (*const next)(int) = SHIM_NEXT_NAMED("closefrom"); /* from glibc 2.34 */
    if (next)
        next(number);
    else
        close_span(number, getdtablesize());
}
