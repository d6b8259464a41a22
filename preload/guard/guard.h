/* The system-call guard: it makes the memory that a call names usable by the kernel, which raises
 * no signal for its own accesses. docs/internals/shim.md has the design. Everything here is
 * async-signal-safe, never calls malloc, and leaves errno alone. */
#ifndef USERSWAP_GUARD_GUARD_H
#define USERSWAP_GUARD_GUARD_H

#include <setjmp.h>

#include "guard/pins.h"

/* Installs the SIGSYS handler and, if the settings ask for it and no ancestor has, the filter.
 * Where seccomp is refused it warns and leaves the work to the wrappers. Later calls only wait for
 * the first. */
void guard_start(void);
bool guard_started(void);

/* The pager's `on_map`. */
void guard_before_region(void);

/* Whether the filter is in force. Without it, calls that glibc makes internally (on stdio buffers,
 * directory streams, mutexes) are not guarded. */
bool guard_has_filter(void);

/* In the child, after pager_after_fork. */
void guard_after_fork(void);

/* Before a switch of context: the calls that this thread is in the middle of may now end in any
 * order, or never. */
void guard_before_switch(void);

/* Before a longjmp: ends the calls that it leaves, where glibc would overlook them. */
void guard_before_jump(const struct __jmp_buf_tag *buffer);

/* Whether the process has an io_uring, whose buffers nothing can guard. It warns if so. */
bool guard_finds_ring(void);

/* Keeps a range resident for as long as it is mapped, if it is managed. */
void guard_keep(const void *address, size_t size);

#endif
