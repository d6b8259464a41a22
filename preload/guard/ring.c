#include "guard/ring.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "base/parse.h"
#include "guard/pins.h"
#include "os/lock.h"
#include "os/os.h"
#include "shim/arch.h"
#include "shim/objects.h"
#include "shim/shim.h"
#include "shim/sleep.h"

/* A ring sends no signals, so F_SETSIG can hold a mark that lasts exactly as long as the ring. */
#define HARMLESS_MARK SIGSYS

/* libuv's ring for epoll_ctl. Its requests name nothing but an array on the caller's stack, which
 * the kernel copies as they are submitted. */
#define BATCH_ENTRIES 256
#define BATCH_STACK_BYTES ((size_t)64 << 10)

enum purpose {
    PURPOSE_UNKNOWN,
    PURPOSE_BATCH,
    PURPOSE_UNASKED, /* libuv 1.45 to 1.48 try one for files, and use their threads without it */
};

/* Held while looking for a ring and while making one, so that none is missed. */
static struct lock lock = {.rank = LOCK_GUARD};
static _Atomic bool known, found;

static bool is_unguardable(long directory, const char *name)
{
    static const char ring[] = "anon_inode:[io_uring]";
    char target[sizeof ring];
    return os_call(SYS_readlinkat, directory, name, target, sizeof target) == sizeof ring - 1 &&
           memcmp(target, ring, sizeof ring - 1) == 0 &&
           os_call(SYS_fcntl, parse_digits(name), F_GETSIG) != HARMLESS_MARK;
}

static bool search(void)
{
    const long directory =
        os_call(SYS_openat, AT_FDCWD, "/proc/self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return false;
    _Alignas(struct dirent64) char entries[512] = {0};
    bool any = false;
    for (long size; !any && (size = os_call(SYS_getdents64, directory, entries, 512)) > 0;) {
        for (long at = 0; !any && at < size;) {
            const struct dirent64 *const entry = (const struct dirent64 *)(entries + at);
            any = is_unguardable(directory, entry->d_name);
            at += entry->d_reclen;
        }
    }
    os_call(SYS_close, directory);
    return any;
}

bool ring_is_in_the_way(void)
{
    if (known)
        return found;
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    if (!known)
        found = search();
    known = true;
    lock_release(&lock);
    os_set_signal_mask(mask);
    return found;
}

extern void libuv_landmark(void) __asm__("uv_loop_init")
    __attribute__((weak, visibility("default")));

static enum purpose purpose_of(const long args[6], const void *caller)
{
    const uint32_t *const parameters = (const uint32_t *)args[1];
    const struct extent libuv = object_around((uintptr_t)libuv_landmark).whole;
    if (!extent_contains(&libuv, caller) || !pins_readable(parameters, RING_PARAMETER_BYTES))
        return PURPOSE_UNKNOWN;
    const uint32_t flags = parameters[RING_FLAGS_INDEX] & ~RING_SETUP_NO_SQARRAY;
    if (flags == RING_SETUP_SQPOLL && !getenv("UV_USE_IO_URING"))
        return PURPOSE_UNASKED;
    return flags == 0 && (uint32_t)args[0] == BATCH_ENTRIES ? PURPOSE_BATCH : PURPOSE_UNKNOWN;
}

long ring_set_up(const long args[6], const void *caller)
{
    const enum purpose purpose = sleep_lasts ? purpose_of(args, caller) : PURPOSE_UNKNOWN;
    if (!sleep_lasts || purpose == PURPOSE_UNASKED)
        return -ENOSYS;
    (void)cpu_open_gate(); /* without it, an inherited filter refuses the call */
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    const long ring = known && !found ? -ENOSYS : os_call(SYS_io_uring_setup, args[0], args[1]);
    if (ring >= 0 && purpose == PURPOSE_BATCH)
        (void)os_call(SYS_fcntl, ring, F_SETSIG, HARMLESS_MARK); /* or else it is in the way */
    lock_release(&lock);
    os_set_signal_mask(mask);
    return ring;
}

/* A runtime with stacks of its own may have them in paged memory. */
long ring_enter(const long args[6])
{
    struct pins pins = {0};
    pins_add(&pins, __builtin_frame_address(0), BATCH_STACK_BYTES, ACCESS_READ);
    const long result = cpu_plain_syscall(SYS_io_uring_enter, args);
    pins_release(&pins);
    return result;
}

void ring_after_fork(void)
{
    lock_reset(&lock);
}
