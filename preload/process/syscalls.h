/* Signal and process calls that bypass their libc functions. */
#ifndef USERSWAP_PRELOAD_PROCESS_SYSCALLS_H
#define USERSWAP_PRELOAD_PROCESS_SYSCALLS_H

#include <stdbool.h>
#include <ucontext.h>

/* Makes a signal or process call that arrived by syscall() or, with `trapped`, by SIGSYS, and
 * stores its result or -errno. The pointers in `args` may be managed or bad, and need no pins; the
 * program's signal mask must be in force. Returns false, having done nothing, for a call that
 * needs no help from here. */
bool process_syscall(long number, const long args[6], ucontext_t *trapped, long *result);

#endif
