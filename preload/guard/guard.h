/* The system-call guard: it makes the memory that a call names usable by the kernel, which raises
 * no signal for its own accesses. docs/internals/shim.md has the design. Everything here is
 * async-signal-safe, never calls malloc, and leaves errno alone. */
#ifndef USERSWAP_GUARD_GUARD_H
#define USERSWAP_GUARD_GUARD_H

#include <stdbool.h>

/* Installs the SIGSYS handler and, if the settings ask for it and no ancestor has, the filter.
 * Where seccomp is refused it warns and leaves the work to the wrappers. Later calls only wait for
 * the first. */
void guard_start(void);

/* The pager's `on_map`. */
void guard_before_region(void);

/* In the child, after pager_after_fork. */
void guard_after_fork(void);

/* These two ask the kernel, since the filter may be an ancestor's. The first also says true under a
 * sandbox that refuses prctl. */
bool guard_may_be_filtered(void);
bool guard_took_privileges(void);

#endif
