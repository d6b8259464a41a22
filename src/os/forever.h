/* Metadata that is never given back. */
#ifndef USERSWAP_OS_FOREVER_H
#define USERSWAP_OS_FOREVER_H

#include <stddef.h>

/* Zeroed and aligned to a cache line, or NULL. The caller has signals
 * blocked and keeps fork out. */
void *os_alloc_forever(size_t size);

#endif
