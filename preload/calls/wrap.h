/* For defining libc's names for system calls. They are declared by their symbols alone and pass
 * whole registers on, which serves every prototype, variadic or not. */
#ifndef USERSWAP_PRELOAD_CALLS_WRAP_H
#define USERSWAP_PRELOAD_CALLS_WRAP_H

#include "guard/dispatch.h"
#include "os/os.h"
#include "shim/shim.h"

#define WORDS long a, long b, long c, long d, long e, long f
#define ARGS(...) ((const long[6]){__VA_ARGS__})
#define GIVEN ARGS(a, b, c, d, e, f)

#define WRAPPER(name)                                                                              \
    SHIM_EXPORT long wrap_##name(WORDS) __asm__(#name);                                            \
    long wrap_##name(WORDS)

/* `name` is system call `number` on `args` if `exact`, and otherwise just has those pointers. */
#define WRAP(name, number, args, exact)                                                            \
    WRAPPER(name)                                                                                  \
    {                                                                                              \
        return dispatch_wrapped(SHIM_NEXT_NAMED(#name), GIVEN, number, args, exact);               \
    }

/* For _FORTIFY_SOURCE. An overflow goes to libc, which reports it. */
#define FITS(size, room) ((size_t)(size) <= (size_t)(room))
#define CHECKED(name, number, args, fits) WRAP(name, (fits) ? (number) : -1, args, true)

#endif
