/* System calls that come by number, through syscall() or a trap. */
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "calls/descriptors.h"
#include "guard/dispatch.h"
#include "guard/state.h"
#include "memory/memory.h"
#include "process/syscalls.h"
#include "shim/shim.h"
#include "shim/sleep.h"

bool dispatch_elsewhere(const struct call *call, long *result)
{
    return memory_syscall(call->number, call->args, result) ||
           process_syscall(call->number, call->args, call->trapped, result);
}

/* A process that has a ring is never paged. libuv makes one at start only to batch its calls of
 * epoll_ctl, and does as well without. */
extern void libuv_landmark(void) __asm__("uv_loop_init")
    __attribute__((weak, visibility("default")));

__attribute__((noinline)) static long run_raw(const struct call_row *row, const long args[6])
{
    if (row->number == SYS_io_uring_setup && shim_preloaded() && (!sleep_lasts || libuv_landmark))
        return -ENOSYS;
    if (row->flags & REFUSED)
        (void)cpu_open_gate(); /* without it, an inherited filter refuses the call */
    struct call call = {.row = row, .number = row->number};
    memcpy(call.args, args, sizeof call.args);
    return call_run(&call, dispatch_call);
}

SHIM_EXPORT long wrap_syscall(long number, long a, long b, long c, long d, long e,
                              long f) __asm__("syscall");

long wrap_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    const long args[6] = {a, b, c, d, e, f};
    long result = 0;
    if (descriptors_syscall(number, args, &result) || memory_syscall(number, args, &result) ||
        process_syscall(number, args, NULL, &result))
        return shim_result(result);
    if (number >= FIRST_UNKNOWN_CALL && number < UNKNOWN_CALLS_END && guard_started()) {
        log_info("system call %ld is newer than this library, and fails with ENOSYS", number);
        return shim_result(-ENOSYS);
    }
    const struct call_row *const row = systable_find(number, args);
    if (row &&
        ((row->flags & (REFUSED | AIO)) || (guard_started() && systable_concerns(row, args))))
        return shim_result(run_raw(row, args));
    long (*const next)(long, ...) = SHIM_NEXT(syscall);
    return next ? next(number, a, b, c, d, e, f)
                : shim_result(cpu_syscall(number, a, b, c, d, e, f));
}
