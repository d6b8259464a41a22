/* The three ways into the guard (a trap, syscall() and a wrapper) meet here. */
#ifndef USERSWAP_GUARD_DISPATCH_H
#define USERSWAP_GUARD_DISPATCH_H

#include "guard/call.h"

/* Carries out a call as its row says, under call_run. Returns its result or -errno. */
long dispatch_call(struct call *call);

/* A callback, defined in calls/syscall.c, for a trapped call whose row has MEMORY or PROCESS.
 * Returns false if it is left to the guard. */
bool dispatch_elsewhere(const struct call *call, long *result);

/* A function of libc's, or of a library in front of it, called with six words. */
typedef long libc_function(long, long, long, long, long, long);

/* What a wrapper does. `next` takes `given`, and comes to system call `number` on `args`: it is
 * just that call if `exact`, and otherwise has the same pointers. Returns as `next` would. */
long dispatch_wrapped(void *next, const long given[6], long number, const long args[6], bool exact);

#endif
