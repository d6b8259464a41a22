/* System calls that come by number, through syscall() or a trap. */
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "calls/descriptors.h"
#include "guard/dispatch.h"
#include "guard/ring.h"
#include "guard/state.h"
#include "memory/memory.h"
#include "process/syscalls.h"
#include "shim/shim.h"

bool dispatch_elsewhere(const struct call *call, long *result)
{
    return memory_syscall(call->number, call->args, result) ||
           process_syscall(call->number, call->args, call->trapped, result);
}

__attribute__((noinline)) static long run_raw(const struct call_row *row, const long args[6])
{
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
    if (number == SYS_io_uring_setup && shim_preloaded())
        return shim_result(ring_set_up(args, __builtin_return_address(0)));
    if (number == SYS_io_uring_enter && arena_contains(args))
        return shim_result(ring_enter(args));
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
