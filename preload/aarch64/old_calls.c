/* The functions whose calls arm64 lacks, each as the newer call that libc makes for it. */
#include <fcntl.h>
#include <time.h>

#include "calls/wrap.h"

#define ON_PATH(name, call) WRAP(name, call, ARGS(AT_FDCWD, a), false)

ON_PATH(__open_2, SYS_openat)
ON_PATH(__open64_2, SYS_openat)
ON_PATH(fopen, SYS_openat)
ON_PATH(fopen64, SYS_openat)
ON_PATH(freopen, SYS_openat)
ON_PATH(freopen64, SYS_openat)
ON_PATH(opendir, SYS_openat)
ON_PATH(creat, SYS_openat)
ON_PATH(creat64, SYS_openat)
ON_PATH(eaccess, SYS_faccessat)
ON_PATH(euidaccess, SYS_faccessat)
ON_PATH(rmdir, SYS_unlinkat)
ON_PATH(remove, SYS_unlinkat)
ON_PATH(chmod, SYS_fchmodat)
ON_PATH(chown, SYS_fchownat)
ON_PATH(lchown, SYS_fchownat)
ON_PATH(utime, SYS_utimensat) /* libc converts the times of these two */
ON_PATH(utimes, SYS_utimensat)
ON_PATH(mknod, SYS_mknodat)
ON_PATH(mkfifo, SYS_mknodat)

WRAP(access, SYS_faccessat, ARGS(AT_FDCWD, a, b), true)
WRAP(mkdir, SYS_mkdirat, ARGS(AT_FDCWD, a, b), true)
WRAP(unlink, SYS_unlinkat, ARGS(AT_FDCWD, a), true)
WRAP(rename, SYS_renameat, ARGS(AT_FDCWD, a, AT_FDCWD, b), true)
WRAP(link, SYS_linkat, ARGS(AT_FDCWD, a, AT_FDCWD, b), false)
WRAP(symlink, SYS_symlinkat, ARGS(a, AT_FDCWD, b), false)
WRAP(readlink, SYS_readlinkat, ARGS(AT_FDCWD, a, b, c), true)
WRAP(__readlink_chk, SYS_readlinkat, ARGS(AT_FDCWD, a, b, c), false)
WRAP(pipe, SYS_pipe2, ARGS(a), false)
WRAP(select, SYS_pselect6, ARGS(a, b, c, d), false)
WRAP(epoll_wait, SYS_epoll_pwait, ARGS(a, b, c, d), true)

/* Milliseconds, or a negative number for no limit. */
#define TIMEOUT(time)                                                                              \
    ((int)(time) < 0 ? 0                                                                           \
                     : (long)&(struct timespec){(int)(time) / 1000, (int)(time) % 1000 * 1000000})

WRAP(poll, SYS_ppoll, ARGS(a, b, TIMEOUT(c)), true)
CHECKED(__poll_chk, SYS_ppoll, ARGS(a, b, TIMEOUT(c)), FITS(b, (size_t)d / 8))
