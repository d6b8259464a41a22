/* The names of Linux's interface that came after 4.18 or glibc 2.28, whose headers are the oldest
 * that build the project. The running kernel may lack any of them, whatever the headers say. */
#ifndef USERSWAP_OS_KERNEL_H
#define USERSWAP_OS_KERNEL_H

#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>

/* Calls from 424 on have one number on all processors. */
#ifndef SYS_io_uring_setup
#define SYS_io_uring_setup 425
#define SYS_io_uring_enter 426
#define SYS_io_uring_register 427
#endif
#ifndef SYS_clone3
#define SYS_clone3 435
#endif
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#ifndef SYS_process_madvise
#define SYS_process_madvise 440
#endif
#ifndef SYS_futex_waitv
#define SYS_futex_waitv 449
#endif

#ifndef CLONE_PIDFD
#define CLONE_PIDFD 0x00001000 /* 5.2 */
#endif
#ifndef PIDFD_SELF
#define PIDFD_SELF (-10000) /* 6.15 */
#endif

#ifndef MADV_COLD
#define MADV_COLD 20 /* 5.4 */
#define MADV_PAGEOUT 21
#endif
#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22 /* 5.14 */
#define MADV_POPULATE_WRITE 23
#endif
#ifndef MADV_DONTNEED_LOCKED
#define MADV_DONTNEED_LOCKED 24 /* 5.18 */
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* 6.1 */
#endif
#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102 /* 6.13 */
#define MADV_GUARD_REMOVE 103
#endif
#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4 /* 5.7 */
#endif

#ifndef UFFD_USER_MODE_ONLY
#define UFFD_USER_MODE_ONLY 1 /* 5.11 */
#endif
#ifndef UFFDIO_WRITEPROTECT /* 5.7 */
struct uffdio_writeprotect {
    struct uffdio_range range;
    __u64 mode;
};
#define UFFDIO_WRITEPROTECT _IOWR(UFFDIO, 6, struct uffdio_writeprotect)
#define UFFDIO_WRITEPROTECT_MODE_WP 1
#define UFFDIO_WRITEPROTECT_MODE_DONTWAKE 2
#define UFFDIO_COPY_MODE_WP 2
#endif

/* linux/io_uring.h (5.1) */
#define RING_PARAMETER_BYTES 120
#define RING_REGISTER_FILES 2
#define RING_QUEUE_OFFSET 0

#endif
