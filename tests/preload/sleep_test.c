/* With memory to spare, a process under an automatic LORM is left alone. */
#include "preload/sleep.h"

#include <fcntl.h>
#include <linux/io_uring.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    OWNER = 65533,
    USER = 65534,
};

static char output[16 << 10];

static uint64_t status_of(const char *key)
{
    return proc_number("/proc/self/status", key);
}

static void use_memory(void)
{
    static void *blocks[4096];
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) {
        const size_t size = i % 1024 == 0 ? MIB : 512;
        CHECK(blocks[i] = malloc(size));
        fill(blocks[i], size, i);
    }
    char *const mapped = mmap(NULL, MIB, READ_WRITE, ANONYMOUS, -1, 0);
    CHECK(mapped != MAP_FAILED);
    fill(mapped, MIB, 0);
}

/* No pool is this large, and untouched it costs nothing. */
static void wake(void)
{
    CHECK(mmap(NULL, 1024 * GIB, READ_WRITE, ANONYMOUS | MAP_NORESERVE, -1, 0) != MAP_FAILED);
    CHECK(is_filtered());
}

/* Returns the exit status, with both streams in `output`. */
static int shell(const char *line)
{
    char both[512];
    CHECK(snprintf(both, sizeof both, "exec 2>&1; %s", line) > 0);
    FILE *const stream = popen(both, "r"); /* NOLINT(cert-env33-c): the test's own lines */
    CHECK(stream);
    output[fread(output, 1, sizeof output - 1, stream)] = '\0';
    return pclose(stream) >> 8;
}

static void nothing_is_installed(void)
{
    const uint64_t no_new_privs = status_of("NoNewPrivs:");
    use_memory();
    CHECK(!is_filtered());
    CHECK_EQ(status_of("NoNewPrivs:"), no_new_privs);
    CHECK_EQ(status_of("Threads:"), 1);
    const uint64_t caught = status_of("SigCgt:"); /* its hex digits, read as decimal */
    const uint64_t libpthreads = 180000000;       /* signals 32 and 33, before glibc 2.34 */
    CHECK(caught == 0 || (caught == libpthreads && !__GLIBC_PREREQ(2, 34)));
    CHECK_EQ(shell("ls /proc/$PPID/fd | wc -l"), 0);
    CHECK_LE(strtol(output, NULL, 10), 5); /* the standard three, and the pipe's ends */
}

static void reserving_is_free(void)
{
    for (int i = 0; i < 1000; i++) {
        char *const start = reserve(64 * GIB);
        CHECK_EQ(mprotect(start + GIB, MIB, READ_WRITE), 0);
        CHECK_ZERO(start + GIB, PAGE);
        fill(start + GIB, PAGE, 1);
        CHECK_EQ(munmap(start, 64 * GIB), 0);
    }
    CHECK(!is_filtered());
}

/* Each adds up to far more than the cap, at addresses that keep changing. */
static void freed_memory_does_not_add_up(void)
{
    char *const reserved = reserve(2 * GIB);
    char *const gaps =
        mmap(NULL, 2 * GIB, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(gaps != MAP_FAILED && munmap(gaps, 2 * GIB) == 0);
    for (size_t i = 0; i < 2000; i++) {
        void *volatile block = malloc(i * KIB + 1);
        CHECK(block);
        free(block);
        char *const mapped = mmap(gaps + i * MIB, MIB, READ_WRITE, ANONYMOUS, -1, 0);
        CHECK(mapped != MAP_FAILED && munmap(mapped, MIB) == 0);
        char *const part = reserved + i * MIB;
        CHECK(mmap(part, MIB, READ_WRITE, ANONYMOUS | MAP_FIXED, -1, 0) == part);
        CHECK(mmap(part, MIB, PROT_NONE, ANONYMOUS | MAP_FIXED, -1, 0) == part);
    }
    CHECK(!is_filtered());
}

static void stay_asleep(void)
{
    use_memory();
    CHECK(!is_filtered());
}

/* The pool has room for one of these at a time. */
static void ended_members_free_the_pool(void)
{
    for (int i = 0; i < 10; i++)
        CHECK_EQ(in_child(stay_asleep), 0);
}

/* No child can page what glibc has served. Under a cap of 8 GiB. */
static size_t served_by_glibc(void)
{
    static void *blocks[32 * KIB];
    const char *const before = sbrk(0);
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        CHECK(blocks[i] = malloc(KIB));
    return (size_t)((char *)sbrk(0) - before);
}

static void glibc_serves_little(void)
{
    CHECK_LE(100 * served_by_glibc(), 8 * GIB / 64);
}

static void need_plenty(void)
{
    if (proc_number("/proc/meminfo", "MemAvailable:") < 2 * MIB)
        skip("it needs 2 GiB free");
}

static void glibc_serves_a_shell_more(void)
{
    need_plenty();
    for (int i = 0; i < 20; i++)
        CHECK_EQ(in_child(use_memory), 0);
    const size_t served = served_by_glibc();
    CHECK_GE(served, 3 * MIB);
    CHECK_LE(served, 9 * MIB);
}

static bool ends_up_in_glibc(void)
{
    for (size_t i = 0; i < 4 * MIB; i++)
        free(malloc(32));
    char *const block = malloc(32);
    const bool is_glibcs = (size_t)((char *)sbrk(0) - block) < MIB;
    free(block);
    CHECK(!is_filtered());
    return is_glibcs;
}

static void busy_loop_gets_our_heap(void)
{
    need_plenty();
    CHECK(!ends_up_in_glibc());
}

static void busy_loop_spares_a_small_quota(void)
{
    CHECK(ends_up_in_glibc());
}

static void io_uring_works(void)
{
    use_memory();
    struct io_uring_params parameters = {0};
    const long ring = syscall(SYS_io_uring_setup, 4, &parameters);
    if (ring < 0 && getenv("LD_PRELOAD") &&
        shell("env -u LD_PRELOAD $TEST_FILES/sleep_test io_uring_works") != 0)
        skip("the kernel refuses io_uring");
    CHECK_GE(ring, 0);
}

static void be_woken(void)
{
    use_memory();
    CHECK(is_filtered());
}

static void observers_wake_it(void)
{
    CHECK_EQ(shell("USERSWAP_TRACE=trace $TEST_FILES/sleep_test be_woken && rm trace"), 0);
    CHECK_EQ(shell("USERSWAP_WORKING_SET=1s $TEST_FILES/sleep_test be_woken"), 0);
    CHECK_EQ(shell("USERSWAP_ENGINE=mprotect $TEST_FILES/sleep_test be_woken"), 0);
    CHECK_EQ(shell("USERSWAP_LORM=90% $TEST_FILES/sleep_test be_woken"), 0);
    CHECK_EQ(shell("$TEST_FILES/sleep_test stay_asleep"), 0);
}

static void stat_and_set_reach_it(void)
{
    CHECK_EQ(shell("$TEST_COMMAND stat $$ && $TEST_COMMAND stat $PPID"), 0); /* with no seats yet */
    use_memory();
    CHECK_EQ(shell("$TEST_COMMAND stat $PPID"), 0);
    CHECK(strstr(output, "sleep_test (asleep with "));
    CHECK_EQ(shell("$TEST_COMMAND stat --json $PPID"), 0);
    const char *const figure = strstr(output, "\"unpaged_bytes\": ");
    CHECK(figure);
    CHECK_GE(strtoull(strchr(figure, ' '), NULL, 10), 5 * MIB);
    CHECK(!is_filtered());

    CHECK_EQ(shell("$TEST_COMMAND set $PPID --lorm 4M"), 0);
    CHECK(strstr(output, "is never paged"));
    char *const block = malloc(32 * MIB);
    fill(block, 32 * MIB, 1);
    CHECK_LE(resident_pages(block, 32 * MIB) * PAGE, 4 * MIB);
    CHECK_FILLED(block, 32 * MIB, 1);
    free(block);
}

/* ---- Set-uid programs ---- */

static void be_privileged(void)
{
    exit(geteuid() == OWNER ? 0 : 3);
}

static char *const privileged[] = {"privileged", "be_privileged", NULL};

static void by_execv(void)
{
    execv("./privileged", privileged);
}

static void by_execvp(void)
{
    execvp("privileged", privileged);
}

static void by_fexecve(void)
{
    fexecve(open("privileged", O_RDONLY), privileged, environ);
}

static void by_spawn(void)
{
    pid_t child = 0;
    CHECK_EQ(posix_spawnp(&child, "privileged", NULL, NULL, privileged, environ), 0);
    exit(wait_for(child));
}

static void by_shell(void)
{
    execl("/bin/sh", "sh", "-c", "env true && privileged be_privileged", NULL);
}

static void try_each_way(int status, const char *message)
{
    void (*const ways[])(void) = {by_execv, by_execvp, by_fexecve, by_spawn, by_shell};
    for (size_t i = 0; i < sizeof ways / sizeof *ways; i++) {
        int ends[2];
        CHECK_EQ(pipe(ends), 0);
        const pid_t child = fork();
        if (child == 0) {
            CHECK_GE(dup2(ends[1], STDERR_FILENO), 0);
            ways[i]();
            _exit(1);
        }
        CHECK_EQ(wait_for(child), status);
        CHECK_EQ(close(ends[1]), 0);
        const ssize_t length = read(ends[0], output, sizeof output - 1);
        CHECK(length >= 0 && close(ends[0]) == 0);
        output[length] = '\0';
        CHECK(message ? strstr(output, message) && strchr(output, '\n') == output + length - 1
                      : length == 0);
    }
}

static void deprive_ourselves(void)
{
    CHECK_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    wake();
    try_each_way(3, NULL);
}

static void set_uid_works_or_is_explained(void)
{
    struct statvfs disk;
    if (geteuid() != 0 || status_of("NoNewPrivs:") || statvfs(".", &disk) ||
        disk.f_flag & ST_NOSUID)
        skip("a set-uid program needs root, and a system that allows one");
    const int from = open("/proc/self/exe", O_RDONLY), to = creat("privileged", 0700);
    while (sendfile(to, from, NULL, GIB) > 0)
        continue;
    CHECK(fchown(to, OWNER, OWNER) == 0 && fchmod(to, S_ISUID | 0755) == 0 && close(to) == 0);
    CHECK(chmod(".", 0755) == 0 && setuid(USER) == 0 && setenv("PATH", "/usr/bin:/bin:.", 1) == 0);
    use_memory();
    try_each_way(0, NULL);
    CHECK_EQ(in_child(deprive_ourselves), 0);
    wake();
    try_each_way(3, "without its set-uid privilege, because of userswap's system-call filter; "
                    "USERSWAP_GUARD=libc");
}

RUN_CASES(CASE(nothing_is_installed), CASE(reserving_is_free), CASE(freed_memory_does_not_add_up),
          CASE(ended_members_free_the_pool), CASE(glibc_serves_little),
          CASE(glibc_serves_a_shell_more), CASE(busy_loop_gets_our_heap),
          CASE(busy_loop_spares_a_small_quota), CASE(io_uring_works), CASE(observers_wake_it),
          CASE(stat_and_set_reach_it), CASE(set_uid_works_or_is_explained), CASE(stay_asleep),
          CASE(be_woken), CASE(be_privileged))
