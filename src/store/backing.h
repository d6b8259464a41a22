/* Files that stand behind a shared mapping, so that the kernel can page it through its page cache.
 * They have no name, and all their blocks from the start. No malloc; errno is left alone. */
#ifndef USERSWAP_STORE_BACKING_H
#define USERSWAP_STORE_BACKING_H

#include <stddef.h>

/* On a disk, where the swap file would be. Returns a descriptor or -errno, which is -EMEDIUMTYPE
 * for a directory in RAM. */
long backing_create(size_t size);

/* Another with the same contents. */
long backing_copy(int fd, size_t size);

/* Completes "cannot be paged: ...". */
const char *backing_explain(long error);

#endif
