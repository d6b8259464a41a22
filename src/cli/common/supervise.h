/* Waiting for a program while staying out of its way. */
#ifndef USERSWAP_CLI_COMMON_SUPERVISE_H
#define USERSWAP_CLI_COMMON_SUPERVISE_H

#include <sys/resource.h>
#include <sys/types.h>

/* As fork. The child keeps the signal state that this process was started with, and dies if this
 * process is killed. The parent has every signal blocked from here on. */
pid_t supervise_fork(void);

/* Passes signals on, and stops when the program does, until it ends. Returns its wait status. */
int supervise_wait(pid_t child, struct rusage *usage);

/* Ends this process the way that the program ended. */
_Noreturn void supervise_exit(int status);

#endif
