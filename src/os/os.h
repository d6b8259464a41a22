/* The kernel, without libc. Everything in src/os is async-signal-safe, never calls malloc or a
 * function that the shim interposes, leaves errno alone, and reports failure as -errno. */
#ifndef USERSWAP_OS_OS_H
#define USERSWAP_OS_OS_H

#include <errno.h>
#include <poll.h>

#include "os/cpu.h"
#include "os/kernel.h"

/* Each argument is read once. Many are atomics, and a second reading could pass the bound. */
#define MIN(a, b) PICK_NUMBERED(a, <, b, __COUNTER__)
#define MAX(a, b) PICK_NUMBERED(a, >, b, __COUNTER__)
#define PICK_NUMBERED(a, order, b, n) PICK(a, order, b, n)
#define PICK(a, order, b, n)                                                                       \
    ({                                                                                             \
        const __typeof__(1 ? (a) : (b)) left##n = (a), right##n = (b);                             \
        left##n order right##n ? left##n : right##n;                                               \
    })
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

/* For a large variable that starts as zeros. The linker sorts these last, which leaves the others
 * on few pages: every process pays a fault for each that it touches, and again after a fork. */
#define BULKY __attribute__((section(".bss.zz_bulky")))

#ifdef USERSWAP_INJECT
/* Test builds send the library's own calls through the fault injector in tests/. */
long inject_syscall(long number, long a, long b, long c, long d, long e, long f);
#define OS_SYSCALL inject_syscall
#else
#define OS_SYSCALL cpu_syscall
#endif

/* os_call(SYS_name, up to six arguments): a call that the library makes for its own purposes. */
#define os_call(...) OS_CALL_(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define OS_CALL_(number, a, b, c, d, e, f, ...)                                                    \
    OS_SYSCALL(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

/* What the debug build (USERSWAP_CHECKS) tests as it runs. Other builds only compile it. */
#ifndef USERSWAP_CHECKS
#define USERSWAP_CHECKS 0
#endif
#define ASSERT(condition)                                                                          \
    (!USERSWAP_CHECKS || (condition) ? (void)0 : os_assertion_failed(__func__, #condition))
_Noreturn void os_assertion_failed(const char *function, const char *condition);

/* `unit` is a power of two. */
static inline uintptr_t align_down(uintptr_t value, uintptr_t unit)
{
    return value & ~(unit - 1);
}

static inline uintptr_t align_up(uintptr_t value, uintptr_t unit)
{
    return align_down(value + unit - 1, unit);
}

uint64_t os_now_ns(void); /* monotonic */
void os_sleep_ns(uint64_t duration);

/* Looks at one descriptor, without waiting. Returns 1, 0 or -errno. */
long os_poll(struct pollfd *request);

/* The kernel's signal set. */
typedef uint64_t os_sigset;
#define SIGNAL_BIT(signal) ((os_sigset)1 << ((signal)-1))
os_sigset os_block_signals(void); /* all of them; returns the mask that was in force */
void os_set_signal_mask(os_sigset mask);
os_sigset os_pending_signals(void);

/* A fault with signals blocked is fatal. So on a stack in the arena the shim's function, if it is
 * set, stands in for os_block_signals, and uses the second for the blocking itself. */
extern os_sigset (*_Atomic os_on_managed_stack)(void);
os_sigset os_block_signals_anywhere(void);

/* Ends the process with the default action of `signal`. */
_Noreturn void os_die(int signal);

/* Zeroed, unmanaged pages for metadata, or NULL. os_resize also takes NULL, and keeps the old
 * block when it fails. */
void *os_alloc(size_t size);
void *os_resize(void *block, size_t old_size, size_t new_size);
void os_free(void *block, size_t size);
bool os_is_mapped(const void *address, size_t size);

/* Every file is opened through these. A new descriptor takes the lowest free number, which the
 * program may be counting on for its own next one. So they fail with EAGAIN on a thread that runs
 * behind the program's back, and has said so. */
long os_create(const char *path, int flags, unsigned mode);
void os_allow_opening(bool allowed);
bool os_may_open(void);

static inline long os_open(const char *path, int flags)
{
    return os_create(path, flags, 0);
}

/* Whole transfers: short and interrupted ones are resumed. os_pread returns the count, which is
 * short only at the end of the file; os_pwrite returns 0. */
long os_pread(int fd, void *buffer, size_t size, uint64_t offset);
int os_pwrite(int fd, const void *buffer, size_t size, uint64_t offset);

/* Reads up to size-1 bytes of a file and ends them with a NUL. Returns their count. */
long os_read_file(const char *path, char *buffer, size_t size);

#endif
