/* signalfd, for the three signals that the library holds on the program's behalf. */
#ifndef USERSWAP_PRELOAD_GUARD_SIGNALFD_H
#define USERSWAP_PRELOAD_GUARD_SIGNALFD_H

#include "os/os.h"

/* The system call. `set` may be managed or bad. */
long signalfd_open(int fd, const os_sigset *set, int flags);

/* A signalfd sees only what is pending in the kernel. If `number` is a call that may read or poll
 * one, this returns the held signals that it should see, which is nearly always none. The other two
 * go around the bare system call, and no managed memory may be touched between them. */
os_sigset signalfd_to_show(long number, const long args[6]);
void signalfd_show(os_sigset signals);
void signalfd_hide(os_sigset signals);

#endif
