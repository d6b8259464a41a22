/* Starting other programs, with every argument in evicted memory. */
#include <dlfcn.h>
#include <fcntl.h>
#include <gnu/libc-version.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <wordexp.h>

#include "preload/evicted.h"
#include "preload/signal_checks.h"

#define SCRIPT "exit $STATUS"
#define STATUS 42
#define SELF "/proc/self/exe"

enum form {
    EXECVE,
    EXECV,
    EXECVP,
    EXECVPE,
    EXECL,
    EXECLE,
    EXECLP,
    FEXECVE,
    EXECVEAT,
    RAW_EXECVE,
    FORM_COUNT,
};

static struct {
    char *path, *file, *script;
    char **argv, **envp;
} shell;

static void evict_shell(void)
{
    shell.path = evicted_string("/bin/sh");
    shell.file = evicted_string("sh");
    shell.script = evicted_string(SCRIPT);
    shell.argv = evicted_strings((const char *[]){"sh", "-c", SCRIPT, NULL});
    shell.envp = evicted_strings((const char *[]){"STATUS=42", "PATH=/none:/bin", NULL});
    environ = evicted_strings((const char *[]){"STATUS=42", "PATH=/none:/bin", NULL});
}

/* This fails if a pin was left behind. */
static void evict_shell_again(void)
{
    const void *const blocks[] = {shell.path,    shell.file,    shell.script,
                                  shell.argv[2], shell.envp[0], environ[1],
                                  shell.argv,    shell.envp,    environ};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        push_out(blocks[i], 1);
}

static long exec_shell(enum form form)
{
    switch (form) {
    case EXECVE:
        return execve(shell.path, shell.argv, shell.envp);
    case EXECV:
        return execv(shell.path, shell.argv);
    case EXECVP:
        return execvp(shell.file, shell.argv);
    case EXECVPE:
        return execvpe(shell.file, shell.argv, shell.envp);
    case EXECL:
        return execl(shell.path, shell.file, "-c", shell.script, NULL);
    case EXECLE:
        return execle(shell.path, shell.file, "-c", shell.script, NULL, shell.envp);
    case EXECLP:
        return execlp(shell.file, shell.file, "-c", shell.script, NULL);
    case FEXECVE:
        return fexecve(open("/bin/sh", O_RDONLY), shell.argv, shell.envp);
    case EXECVEAT:
        return execveat ? execveat(AT_FDCWD, shell.path, shell.argv, shell.envp, 0)
                        : syscall(SYS_execveat, AT_FDCWD, shell.path, shell.argv, shell.envp, 0);
    default:
        return syscall(SYS_execve, shell.path, shell.argv, shell.envp);
    }
}

__attribute__((noinline)) static pid_t start_shell(enum form form, bool borrows)
{
    /* NOLINTBEGIN(clang-analyzer-unix.Vfork): programs do more in the child than POSIX allows */
    const pid_t child = borrows ? vfork() : fork();
    if (child == 0) {
        block_everything(true);
        FAIL("form %d returned %ld", form, exec_shell(form));
    }
    /* NOLINTEND(clang-analyzer-unix.Vfork) */
    return child;
}

static void every_form(bool borrows)
{
    evict_shell();
    for (enum form form = 0; form < FORM_COUNT; form++) {
        CHECK_EQ(wait_for(start_shell(form, borrows)), STATUS);
        CHECK(!is_blocked(SIGSEGV));
        evict_shell_again();
    }
}

static void after_fork(void)
{
    every_form(false);
}

static void after_vfork(void)
{
    every_form(true);
}

static void failure(void)
{
    evict_shell();
    block_everything(true);
    CHECK(signal(SIGBUS, SIG_IGN) != SIG_ERR && signal(SIGSEGV, SIG_IGN) != SIG_ERR);
    CHECK_ERRNO(execve(shell.script, shell.argv, shell.envp) == -1, ENOENT);
    CHECK_ERRNO(execvp(shell.script, shell.argv) == -1, ENOENT);
    CHECK_ERRNO(execve(shell.path, (void *)forbidden_page(), shell.envp) == -1, EFAULT);
    pid_t child = 0;
    CHECK_EQ(posix_spawn(&child, shell.script, NULL, NULL, shell.argv, shell.envp), ENOENT);
    /* The first version of posix_spawn would give this to the shell. */
    const int text = creat("text", 0700);
    CHECK(write(text, "exit\n", 5) == 5 && close(text) == 0);
    CHECK_EQ(posix_spawn(&child, "text", NULL, NULL, shell.argv, shell.envp), ENOEXEC);
    CHECK_EQ(unlink("text"), 0);
    evict_shell_again();
    CHECK(is_blocked(SIGBUS));
}

static void never_called(int signal)
{
    FAIL("signal %d", signal);
}

static void disturb_all(void)
{
    CHECK(signal(SIGBUS, SIG_DFL) == never_called && signal(SIGUSR1, exit) == never_called);
    CHECK(!close_range || close_range(3, ~0U, 0) == 0 || errno == ENOSYS);
    for (int fd = 900; fd < 1024; fd++)
        CHECK_EQ(dup2(STDERR_FILENO, fd), fd);
    touch_probe();
    _exit(STATUS);
}

static void vfork_child_is_apart(void)
{
    CHECK(signal(SIGBUS, never_called) != SIG_ERR && signal(SIGUSR1, never_called) != SIG_ERR);
    evict_probe();
    const pid_t child = vfork();
    if (child == 0)
        disturb_all(); /* NOLINT(clang-analyzer-unix.Vfork): programs do */
    CHECK_EQ(wait_for(child), STATUS);
    CHECK(signal(SIGBUS, SIG_DFL) == never_called && signal(SIGUSR1, SIG_DFL) == never_called);
    evict_probe();
    touch_probe();
}

static void spawns(void)
{
    evict_shell();
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    CHECK(posix_spawn_file_actions_init(&actions) == 0 && posix_spawnattr_init(&attributes) == 0);
    for (int i = 0; i < 5000; i++) /* enough to make the list a large allocation */
        CHECK_EQ(posix_spawn_file_actions_adddup2(&actions, STDERR_FILENO, 9), 0);
    CHECK_EQ(posix_spawn_file_actions_addopen(&actions, 8, evicted_string("made"),
                                              O_CREAT | O_WRONLY, 0600),
             0);
#if __GLIBC_PREREQ(2, 29)
    CHECK_EQ(posix_spawn_file_actions_addchdir_np(&actions, evicted_string("/")), 0);
#endif
    CHECK_EQ(posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP), 0);
    for (int searches = 0; searches < 2; searches++) {
        pid_t none = 0;
        pid_t *const child = EVICTED(none);
        CHECK_EQ((searches ? posix_spawnp : posix_spawn)(child, searches ? shell.file : shell.path,
                                                         EVICTED(actions), EVICTED(attributes),
                                                         shell.argv, shell.envp),
                 0);
        CHECK_EQ(getpgid(*child), *child);
        CHECK(wait_for(*child) == STATUS && unlink("made") == 0);
        evict_shell_again();
    }
}

static void spawns_with_pidfd(void)
{
    const bool in_libc = strverscmp(gnu_get_libc_version(), "2.39") >= 0;
    evict_shell();
    for (int searches = 0; searches < 2 && (in_libc || !without_library()); searches++) {
        __typeof__(&posix_spawn) const spawn =
            dlsym(RTLD_DEFAULT, searches ? "pidfd_spawnp" : "pidfd_spawn");
        int none = -1;
        int *const fd = EVICTED(none);
        CHECK_EQ(spawn(fd, searches ? shell.file : shell.path, NULL, NULL, shell.argv, shell.envp),
                 in_libc ? 0 : ENOSYS);
        const idtype_t by_pidfd = (idtype_t)3;
        siginfo_t end;
        CHECK(!in_libc ||
              (waitid(by_pidfd, (id_t)*fd, &end, WEXITED) == 0 && end.si_status == STATUS));
        evict_shell_again();
    }
}

static void shells(void)
{
    evict_shell();
    CHECK_EQ(system(shell.script), W_EXITCODE(STATUS, 0));
    evict_shell_again();
    FILE *const stream = popen(evicted_string("echo $STATUS"), evicted_string("r"));
    char line[8];
    CHECK(stream && fgets(line, sizeof line, stream) && pclose(stream) == 0);
    CHECK_EQ(strcmp(line, "42\n"), 0);
    evict_shell_again();
    wordexp_t words;
    CHECK_EQ(wordexp(evicted_string("$(echo $STATUS)"), &words, 0), 0);
    CHECK(words.we_wordc == 1 && strcmp(words.we_wordv[0], "42") == 0);
    evict_shell_again();
}

static int run(const char *const *argv)
{
    pid_t child = 0;
    CHECK_EQ(posix_spawn(&child, argv[0], NULL, NULL, evicted_strings(argv), environ), 0);
    return wait_for(child);
}

static void plain_children(void)
{
    CHECK_EQ(run((const char *[]){"/usr/bin/env", "-i", "/bin/sh", "-c", "exit 3", NULL}), 3);
    CHECK_EQ(run((const char *[]){getenv("TEST_STATIC_PROGRAM"), NULL}), STATUS);
}

static void check_inheritance(void)
{
    evict_probe();
    touch_probe();
    CHECK(is_blocked(SIGSEGV) && is_blocked(SIGBUS) && !is_blocked(SIGSYS));
    CHECK(signal(SIGSYS, SIG_DFL) == SIG_IGN && signal(SIGSEGV, SIG_DFL) == SIG_DFL);
    sigset_t waiting;
    CHECK_EQ(sigpending(&waiting), 0);
    CHECK_EQ(sigismember(&waiting, SIGBUS), env_number("TEST_PENDING", 0));
}

static void inheritance(void)
{
    evict_probe();
    CHECK(signal(SIGSEGV, never_called) != SIG_ERR && signal(SIGSYS, SIG_IGN) != SIG_ERR);
    CHECK(sighold(SIGSEGV) == 0 && sighold(SIGBUS) == 0 && raise(SIGBUS) == 0);
    CHECK_EQ(run((const char *[]){SELF, "check_inheritance", NULL}), 0);
    touch_probe();
    CHECK_EQ(setenv("TEST_PENDING", "1", 1), 0);
    FAIL("exec returned %d", execl(SELF, SELF, "check_inheritance", NULL));
}

static void chain(void)
{
    const uint64_t left = env_number("TEST_EXECS", 1000);
    char *const self = evicted_string(SELF);
    if (left == 0)
        return;
    char number[24];
    CHECK(snprintf(number, sizeof number, "%lu", left - 1) > 0 &&
          setenv("TEST_EXECS", number, 1) == 0);
    FAIL("exec returned %d", execl(self, SELF, "chain", NULL));
}

/* These leave no swap file behind, even in exact mode. */
static void leave_by_exit(void)
{
    evict_probe();
    _exit(0);
}

static void leave_by_quick_exit(void)
{
    evict_probe();
    quick_exit(0);
}

static void leave_by_system_call(void)
{
    evict_probe();
    syscall(SYS_exit_group, 0);
}

static void leave_by_exec(void)
{
    evict_probe();
    FAIL("exec returned %d", execle("/bin/true", "true", NULL, (char *[]){NULL}));
}

static void departures(void)
{
    CHECK_EQ(in_child(leave_by_exit), 0);
    CHECK_EQ(in_child(leave_by_quick_exit), 0);
    CHECK_EQ(in_child(leave_by_system_call), 0);
    CHECK_EQ(in_child(leave_by_exec), 0);
}

RUN_CASES(CASE(after_fork), CASE(after_vfork), CASE(failure), CASE(vfork_child_is_apart),
          CASE(spawns), CASE(spawns_with_pidfd), CASE(shells), CASE(plain_children),
          CASE(inheritance), CASE(check_inheritance), CASE(chain), CASE(departures))
