/* The launcher stays outside the cap and keeps its user, so that it can clean up after anything.
 * Whatever may fail or skip happens in the child. */
#include <fcntl.h>
#include <grp.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/launch/launch.h"

static void set_variable(const char *name, const char *value)
{
    CHECK_EQ(setenv(name, scratch_copy_of(value), 1), 0);
}

static void set_environment(const struct options *options)
{
    char **kept = environ;
    for (char **entry = environ; *entry; entry++)
        if (strncmp(*entry, "USERSWAP_", strlen("USERSWAP_")) != 0)
            *kept++ = *entry;
    *kept = NULL;
    set_variable("HOME", scratch_work());
    set_variable("PWD", scratch_work());
    set_variable("TMPDIR", scratch_work());
    set_variable("TEST_FILES", scratch_files());
    set_variable("LD_LIBRARY_PATH", scratch_files());
    if (options->library)
        set_variable("TEST_LIBRARY", options->library);
    if (options->preload)
        set_variable("LD_PRELOAD", options->library);
    for (size_t i = 0; i < options->env.count; i++) {
        char *value = options->env.words[i];
        const char *name = strsep(&value, "=");
        if (!value)
            FAIL("--env %s has no '='", name);
        set_variable(name, value);
    }
}

static void drop_privilege(void)
{
    /* In a user namespace that maps root alone there is nobody else to become. */
    if (geteuid() != 0 || (chown(scratch_work(), NOBODY, NOBODY) != 0 && errno != EROFS))
        return;
    CHECK(setgroups(0, NULL) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
}

static void skip_without_named_engine(void)
{
    const char *engine = getenv("USERSWAP_ENGINE");
    if (engine && strcmp(engine, "uffd") == 0 && !has_userfaultfd())
        skip("userfaultfd is not available, or cannot protect against writes");
}

static _Noreturn void run_child(const struct options *options, const struct outcome *outcome,
                                double *start)
{
    CHECK_EQ(setpgid(0, 0), 0);
    for (size_t i = 0; i < options->files.count; i++)
        scratch_copy_in(options->files.words[i]);
    for (char **word = options->command; *word; word++)
        *word = (char *)scratch_copy_of(*word);
    set_environment(options);
    skip_without_named_engine();
    if (options->tmpfs)
        scratch_mount_tmpfs(options->tmpfs);
    if (options->cap)
        cap_memory(options->cap, options->kernel_swap);
    if (options->disk_bytes)
        cap_disk(scratch_files(), options->disk_bytes, options->disk_requests);
    if (options->read_only)
        scratch_deny_writes();
    if (!options->keep_user)
        drop_privilege();
    if (options->no_markers)
        refuse_markers();
    if (options->docker)
        refuse_like_docker();
    CHECK_EQ(chdir(scratch_work()), 0);
    CHECK_EQ(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}), 0);
    CHECK_EQ(prctl(PR_SET_PDEATHSIG, SIGKILL), 0);
    CHECK(outcome->stdout_copy < 0 || dup2(outcome->stdout_copy, STDOUT_FILENO) >= 0);
    CHECK(outcome->stderr_copy < 0 || dup2(outcome->stderr_copy, STDERR_FILENO) >= 0);
    /* A shell ignores some signals in its background jobs; tests expect the defaults. */
    for (int number = 1; number < SIGRTMIN; number++)
        (void)signal(number, SIG_DFL);
    sigset_t none;
    CHECK(sigemptyset(&none) == 0 && sigprocmask(SIG_SETMASK, &none, NULL) == 0);
    *start = seconds_now();
    CHECK(options->command[0]);
    execvp(options->command[0], options->command);
    FAIL("cannot run %s", options->command[0]);
}

/* Returns false if the launcher was interrupted. */
static bool await_child(pid_t child, const sigset_t *events, struct outcome *outcome)
{
    bool interrupted = false;
    struct rusage usage;
    for (pid_t ended; (ended = wait4(-1, &outcome->status, WNOHANG, &usage)) != child;) {
        CHECK(ended >= 0);
        int event = ended ? SIGCHLD : sigwaitinfo(events, NULL);
        if (event == SIGCHLD || event < 0)
            continue;
        outcome->timed_out |= event == SIGALRM;
        interrupted |= event != SIGALRM;
        CHECK_EQ(kill(child, SIGKILL), 0);
    }
    outcome->peak_rss = (uint64_t)usage.ru_maxrss * KIB;
    return !interrupted;
}

/* As the subreaper, the launcher inherits whatever the test left running. */
static void end_descendants(pid_t group)
{
    (void)kill(-group, SIGKILL);
    char path[64];
    CHECK(snprintf(path, sizeof path, "/proc/self/task/%d/children", getpid()) > 0);
    while (access(path, R_OK) == 0 && waitpid(-1, NULL, WNOHANG) >= 0) {
        char list[32] = "";
        int fd = open(path, O_RDONLY | O_CLOEXEC);
        CHECK(fd >= 0 && read(fd, list, sizeof list - 1) >= 0 && close(fd) == 0);
        pid_t first = (pid_t)strtol(list, NULL, 10);
        if (first > 0 && kill(first, SIGKILL) == 0)
            (void)waitpid(first, NULL, 0);
    }
}

static int capture_if(bool wanted)
{
    if (!wanted)
        return -1;
    int fd = memfd_create("output", MFD_CLOEXEC);
    CHECK(fd >= 0 && fcntl(fd, F_SETFL, O_APPEND) == 0);
    return fd;
}

static void block_events(sigset_t *events)
{
    static const int numbers[] = {SIGCHLD, SIGALRM, SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    CHECK_EQ(sigemptyset(events), 0);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        CHECK_EQ(sigaddset(events, numbers[i]), 0);
    CHECK_EQ(sigprocmask(SIG_BLOCK, events, NULL), 0);
}

int main(int argc, char **argv)
{
    struct options options;
    options_parse(argc, argv, &options);
    /* CTest leaks its log, and a CI runner may leak more. */
    if (syscall(SYS_close_range, STDERR_FILENO + 1, ~0U, 0) != 0)
        for (int fd = STDERR_FILENO + 1; fd < FD_SETSIZE; fd++)
            close(fd);
    struct outcome outcome = {
        .stdout_copy = capture_if(options.stdout_pattern != NULL),
        .stderr_copy = capture_if(options.stderr_pattern || options.quiet),
    };
    double *start = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    sigset_t events;
    block_events(&events);
    CHECK_EQ(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    umask(022);
    scratch_create();
    cap_plan();

    *start = seconds_now();
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0)
        run_child(&options, &outcome, start);
    alarm((unsigned)options.timeout);
    bool finished = await_child(child, &events, &outcome);
    outcome.seconds = seconds_now() - *start;
    end_descendants(child);

    outcome.peak_charged = cap_peak();
    int status = finished ? verdict(&options, &outcome) : 1;
    scratch_remove();
    cap_remove();
    return status;
}
