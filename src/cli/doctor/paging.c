/* The engines and the guard, tried in a copy of this command that has the library preloaded. */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/config.h"
#include "base/settings.h"
#include "cli/common/program.h"
#include "cli/doctor/doctor.h"
#include "os/os.h"

#define TEST_LORM "2M"
#define TEST_PAGES ((8U << 20) / PAGE_BYTES) /* four times that */
#define TEST_SECONDS 20
#define PAGE_WORDS (PAGE_BYTES / sizeof(uint64_t))

/* ---- In the child ---- */

/* Not by mincore, to which gVisor answers that everything is resident. */
static long resident_pages(void)
{
    char text[128];
    const long size = os_read_file("/proc/self/statm", text, sizeof text);
    if (size < 0 || !strchr(text, ' '))
        cli_fail("cannot read /proc/self/statm");
    return strtol(strchr(text, ' '), NULL, 10);
}

/* A bare system call, which only the filter can catch. */
static void check_guard(const volatile uint64_t *evicted)
{
    int ends[2];
    uint64_t copy = 0;
    if (pipe(ends) != 0)
        cli_fail("pipe: %s", strerror(errno));
    const long result = cpu_syscall(SYS_write, ends[1], (long)evicted, sizeof copy, 0, 0, 0);
    if (result < 0)
        cli_fail("writing from an evicted page gave '%s'", strerror((int)-result));
    if (read(ends[0], &copy, sizeof copy) != sizeof copy || copy != *evicted)
        cli_fail("writing from an evicted page gave the wrong bytes");
}

int doctor_self_test(const char *what)
{
    if (strcmp(what, "paging") != 0 && strcmp(what, "guard") != 0)
        cli_usage_error("--self-test: bad value '%s'; expected paging or guard", what);
    const long before = resident_pages();
    volatile uint64_t *const words = aligned_alloc(PAGE_BYTES, TEST_PAGES * PAGE_BYTES);
    if (!words)
        cli_fail("cannot allocate: %s", strerror(errno));
    for (size_t i = 0; i < TEST_PAGES * PAGE_WORDS; i++)
        words[i] = ~i;
    if (resident_pages() - before > (long)TEST_PAGES * 3 / 4)
        cli_fail("memory stayed resident beyond the LORM");
    if (strcmp(what, "guard") == 0)
        check_guard(words + TEST_PAGES / 8 * PAGE_WORDS); /* among the first to be evicted */
    for (size_t i = 0; i < TEST_PAGES * PAGE_WORDS; i++)
        if (words[i] != ~i)
            cli_fail("memory came back changed");
    free((void *)words);
    return EXIT_SUCCESS;
}

/* ---- In the doctor ---- */

struct trial {
    const char *library, *what, *engine;
    char reason[512]; /* why it failed */
};

static _Noreturn void become_child(const struct trial *trial, int output)
{
    if (dup2(output, STDERR_FILENO) < 0)
        _exit(EXIT_FAILURE);
    for (size_t i = 0; i < settings_count; i++) {
        char *const variable = cli_format(SETTING_PREFIX "%s", settings[i].name);
        if (settings[i].field != &config.dir)
            program_set_variable(variable, "");
        free(variable);
    }
    program_set_variable("USERSWAP_LORM", TEST_LORM);
    program_set_variable("USERSWAP_ENGINE", trial->engine);
    program_set_preload(trial->library);
    alarm(TEST_SECONDS);
    execl("/proc/self/exe", "userswap", "doctor", "--self-test", trial->what, NULL);
    cli_fail("cannot start the test: %s", strerror(errno));
}

/* The child's first complaint, without its prefix. */
static void read_reason(struct trial *trial, int output, int status)
{
    char text[4096] = "";
    if (os_pread(output, text, sizeof text - 1, 0) <= 0) {
        snprintf(trial->reason, sizeof trial->reason, "the test ended with: %s",
                 WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "an error");
        return;
    }
    const char *line = text;
    if (strncmp(line, "userswap: ", strlen("userswap: ")) == 0)
        line += strlen("userswap: ");
    snprintf(trial->reason, sizeof trial->reason, "%.*s", (int)strcspn(line, "\n"), line);
}

static bool passes(struct trial *trial)
{
    const int output = memfd_create("userswap-doctor", MFD_CLOEXEC);
    const bool ready = output >= 0 && fflush(stdout) == 0 && signal(SIGCHLD, SIG_DFL) != SIG_ERR;
    const pid_t child = ready ? fork() : -1;
    if (child == 0)
        become_child(trial, output);
    int status = 0;
    if (child < 0 || waitpid(child, &status, 0) < 0)
        cli_fail("cannot start a test: %s", strerror(errno));
    if (status != 0)
        read_reason(trial, output, status);
    close(output);
    return status == 0;
}

static const char *fix_for_uffd(void)
{
    if (config.engine == ENGINE_UFFD)
        return "unset USERSWAP_ENGINE, since the mprotect engine works";
    if (prctl(PR_GET_SECCOMP) > 0)
        return "allow userfaultfd in the container's seccomp profile; until then the mprotect "
               "engine is used";
    return "use Linux " CPU_UFFD_SINCE " or later, built with userfaultfd; until then the mprotect "
           "engine is used";
}

static void report_engine(const char *topic, const struct trial *trial, bool failure,
                          const char *fix)
{
    if (trial->reason[0])
        doctor_problem(failure, topic, fix, "%s", trial->reason);
    else
        doctor_ok(topic, "paged 8 MiB through a LORM of 2 MiB");
}

bool doctor_check_paging(const char *library)
{
    static const char general_fix[] = "mend the swap directory if it fails below; otherwise allow "
                                      "mprotect and /proc/self/mem in the sandbox";
    struct trial uffd = {library, "paging", "uffd", ""};
    struct trial mprotect = {library, "paging", "mprotect", ""};
    const bool uffd_works = passes(&uffd), mprotect_works = passes(&mprotect);
    report_engine("uffd engine", &uffd, !mprotect_works || config.engine == ENGINE_UFFD,
                  mprotect_works ? fix_for_uffd() : general_fix);
    report_engine("mprotect engine", &mprotect, !uffd_works || config.engine == ENGINE_MPROTECT,
                  general_fix);
    if (!uffd_works && !mprotect_works)
        return false;
    struct trial guard = {library, "guard", uffd_works ? "uffd" : "mprotect", ""};
    if (passes(&guard))
        doctor_ok("guard", "a bare system call reached an evicted page");
    else
        doctor_problem(false, "guard",
                       "allow seccomp filters in the sandbox; with wrappers alone, calls made "
                       "inside glibc may fail with 'Bad address'",
                       "%s", guard.reason);
    return mprotect_works &&
           (config.engine == ENGINE_MPROTECT || (config.engine == ENGINE_AUTO && !uffd_works));
}
