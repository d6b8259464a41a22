/* The ways out of a process that skip its exit handlers. */
#include "process/exit.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "pager/pager.h"
#include "process/fork.h"
#include "shim/shim.h"

void exit_prepare(void)
{
    if (!fork_in_vfork_child())
        pager_exit();
}

SHIM_EXPORT void _exit(int status)
{
    exit_prepare();
    SHIM_NEXT(_exit)(status);
    __builtin_unreachable();
}
SHIM_ALIAS(_exit, "_Exit");

/* The first to be registered runs last. */
__attribute__((constructor(101))) static void handle_quick_exit(void)
{
    if (at_quick_exit(exit_prepare) != 0)
        log_warning("no memory to register a handler for quick_exit");
}

static int silence_standard_streams(void)
{
    const int null = open("/dev/null", O_RDWR);
    if (null < 0)
        return -1;
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (dup2(null, fd) < 0)
            return -1;
    }
    return null > STDERR_FILENO ? close(null) : 0;
}

/* libc's ends the parent with an _exit of its own, which would leave a named swap file behind. */
SHIM_EXPORT int daemon(int keep_directory, int keep_streams)
{
    const pid_t child = fork();
    if (child > 0)
        _exit(0);
    if (child < 0 || setsid() < 0 || (!keep_directory && chdir("/") != 0))
        return -1;
    return keep_streams ? 0 : silence_standard_streams();
}
