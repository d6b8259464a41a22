/* The names of Linux's interface that came after 4.18 or glibc 2.28, whose headers are the oldest
 * that build the project. The running kernel may lack any of them, whatever the headers say. */
#ifndef USERSWAP_OS_KERNEL_H
#define USERSWAP_OS_KERNEL_H

#include <linux/userfaultfd.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>

/* Calls from 424 on have one number on all processors. Newer headers define the same. */
#define __NR_pidfd_send_signal 424
#define __NR_io_uring_setup 425
#define __NR_io_uring_enter 426
#define __NR_io_uring_register 427
#define __NR_open_tree 428
#define __NR_move_mount 429
#define __NR_fsopen 430
#define __NR_fsconfig 431
#define __NR_fspick 433
#define __NR_clone3 435
#define __NR_close_range 436
#define __NR_openat2 437
#define __NR_faccessat2 439
#define __NR_process_madvise 440
#define __NR_epoll_pwait2 441
#define __NR_mount_setattr 442
#define __NR_quotactl_fd 443
#define __NR_landlock_create_ruleset 444
#define __NR_landlock_add_rule 445
#define __NR_futex_waitv 449
#define __NR_cachestat 451
#define __NR_fchmodat2 452
#define __NR_futex_wake 454
#define __NR_futex_wait 455
#define __NR_futex_requeue 456
#define __NR_statmount 457
#define __NR_listmount 458
#define __NR_lsm_get_self_attr 459
#define __NR_lsm_set_self_attr 460
#define __NR_lsm_list_modules 461
#define __NR_mseal 462
#define __NR_setxattrat 463
#define __NR_getxattrat 464
#define __NR_listxattrat 465
#define __NR_removexattrat 466
#define __NR_open_tree_attr 467
#define __NR_file_getattr 468
#define __NR_file_setattr 469

#define SYS_io_uring_setup __NR_io_uring_setup
#define SYS_io_uring_enter __NR_io_uring_enter
#define SYS_io_uring_register __NR_io_uring_register
#define SYS_clone3 __NR_clone3
#define SYS_close_range __NR_close_range
#define SYS_process_madvise __NR_process_madvise
#define SYS_epoll_pwait2 __NR_epoll_pwait2
#define SYS_futex_waitv __NR_futex_waitv

#ifndef SS_AUTODISARM
#define SS_AUTODISARM (1U << 31) /* 4.7 */
#endif
#ifndef SA_EXPOSE_TAGBITS
#define SA_EXPOSE_TAGBITS 0x00000800 /* 5.11 */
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
#define RING_FLAGS_INDEX 2 /* among the parameters, as 32-bit words */
#define RING_SETUP_SQPOLL (1U << 1)
#define RING_SETUP_NO_SQARRAY (1U << 16)
#define RING_REGISTER_FILES 2
#define RING_QUEUE_OFFSET 0

#endif
