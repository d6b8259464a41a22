/* io_uring. The kernel uses a ring's buffers at times of its own choosing, so nothing can guard
 * them: a process gets either rings or paging, whichever it comes to first. The exception is the
 * ring in which libuv batches its calls of epoll_ctl. Async-signal-safe but for ring_set_up; errno
 * is left alone. */
#ifndef USERSWAP_PRELOAD_GUARD_RING_H
#define USERSWAP_PRELOAD_GUARD_RING_H

#include <stdbool.h>

/* Whether the process has a ring that rules paging out. The first answer stands, so ask before the
 * first region exists, after which the pager may open a ring of its own. */
bool ring_is_in_the_way(void);

/* The two calls as they come through syscall(). They return the result or -errno. */
long ring_set_up(const long args[6], const void *caller);
long ring_enter(const long args[6]);

void ring_after_fork(void);

#endif
