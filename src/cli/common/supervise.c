#include "cli/common/supervise.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/common/cli.h"
#include "os/os.h"

static void require(bool done, const char *what)
{
    if (!done)
        cli_fail("cannot %s: %s", what, strerror(errno));
}

/* So that a pipe ends when the program closes it, not when we do. */
static void let_go_of_streams(void)
{
    const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; null >= 0 && fd <= STDOUT_FILENO; fd++)
        if (fcntl(fd, F_GETFD) == 0) /* inherited: ours all close on exec */
            require(dup2(null, fd) >= 0, "redirect a stream");
}

pid_t supervise_fork(void)
{
    /* An inherited SIG_IGN for SIGCHLD would discard the exit status. */
    const struct sigaction by_default = {.sa_handler = SIG_DFL};
    struct sigaction inherited;
    const os_sigset mask = os_block_signals();
    require(sigaction(SIGCHLD, &by_default, &inherited) == 0, "handle SIGCHLD");
    const pid_t parent = getpid(), child = fork();
    require(child >= 0, "fork");
    if (child > 0) {
        let_go_of_streams();
        return child;
    }
    require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0, "tie the program to userswap");
    if (getppid() != parent)
        os_die(SIGKILL);
    require(sigaction(SIGCHLD, &inherited, NULL) == 0, "restore SIGCHLD");
    os_set_signal_mask(mask);
    return 0;
}

/* The terminal signals the whole foreground group, so the program has those already, but it tells
 * only the session's leader of a hangup. */
static bool reached_program(const siginfo_t *info, pid_t child)
{
    if (info->si_code != SI_KERNEL)
        return info->si_signo == SIGCHLD || info->si_pid == child;
    if (info->si_signo == SIGHUP || info->si_signo == SIGCONT)
        return getsid(0) != getpid();
    /* A timer set before our exec was meant for the program. */
    return info->si_signo != SIGALRM;
}

static void forward(const siginfo_t *info, pid_t child)
{
    const int result = info->si_code == SI_QUEUE ? sigqueue(child, info->si_signo, info->si_value)
                                                 : kill(child, info->si_signo);
    if (result != 0)
        cli_warn("cannot pass signal %d on: %s", info->si_signo, strerror(errno));
}

/* Shows the shell that the job has stopped. Returns when it is continued. */
static void stop_with(int signal)
{
    require(kill(getpid(), signal) == 0, "stop");
    os_set_signal_mask(~((os_sigset)1 << (signal - 1)));
    os_block_signals();
}

int supervise_wait(pid_t child, struct rusage *usage)
{
    sigset_t all;
    sigfillset(&all);
    bool stop_requested = false;
    for (;;) {
        siginfo_t info;
        if (sigwaitinfo(&all, &info) < 0) {
            require(errno == EINTR, "wait for a signal");
            continue;
        }
        if (!reached_program(&info, child))
            forward(&info, child);
        if (info.si_signo == SIGTSTP || info.si_signo == SIGCONT)
            stop_requested = info.si_signo == SIGTSTP;

        int status = 0;
        pid_t changed = 0;
        do /* as a container's first process, we inherit orphans */
            changed = wait4(-1, &status, WNOHANG | WUNTRACED, usage);
        while (changed > 0 && changed != child);
        require(changed >= 0, "wait for the program");
        if (changed && !WIFSTOPPED(status))
            return status;
        /* Whoever sent SIGSTOP to the program alone will send SIGCONT to it alone. */
        if (changed && (WSTOPSIG(status) != SIGSTOP || stop_requested))
            stop_with(WSTOPSIG(status));
    }
}

void supervise_exit(int status)
{
    if (WIFEXITED(status))
        exit(WEXITSTATUS(status));
    /* A core file of ours could replace the program's. */
    require(prctl(PR_SET_DUMPABLE, 0) == 0, "turn core dumps off");
    os_die(WTERMSIG(status));
}
