/* When freed memory is worth keeping. Keeping it saves faults when it is used again soon; but the
 * pager takes it for data, and would write it to disk and read it back. */
#ifndef USERSWAP_PRELOAD_HEAP_REUSE_H
#define USERSWAP_PRELOAD_HEAP_REUSE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* How many freed bytes one cache may keep, given that `wanted` more are about to be used. */
size_t reuse_allowance(size_t wanted);

/* A clock that runs with evictions, and whether pages loaded at `then` may be on disk by now. */
uint64_t reuse_now(void);
bool reuse_is_stale(uint64_t then);

#endif
