/* Starting other programs. */
#ifndef USERSWAP_PRELOAD_PROCESS_EXEC_H
#define USERSWAP_PRELOAD_PROCESS_EXEC_H

/* execve or execveat as a system call. */
long exec_syscall(long number, const long args[6]);

#endif
