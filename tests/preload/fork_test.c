/* A child sees its parent's memory as it was, however it was made. */
#include <fcntl.h>
#include <pthread.h>
#include <pty.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "preload/evicted.h"

#define SIZE (3 * MIB) /* more than the LORM */

static char *data;

static void prepare(void)
{
    data = managed(SIZE);
    fill(data, SIZE, 1);
    push_out(data, SIZE / 2);
    CHECK_FILLED(data, 16 * PAGE, 1); /* so that some pages are resident and clean */
}

static void check_and_rewrite(uint64_t from, uint64_t to)
{
    CHECK_FILLED(data, SIZE, from);
    fill(data, SIZE, to);
    push_out(data, SIZE);
    CHECK_FILLED(data, SIZE, to);
}

/* Both sides rewrite the block at once. */
static void diverge(pid_t child)
{
    CHECK_GE(child, 0);
    check_and_rewrite(1, child ? 2 : 3);
    if (child == 0)
        _exit(0);
    CHECK_EQ(wait_for(child), 0);
    check_and_rewrite(2, 1);
}

static void every_form(void)
{
    prepare();
    diverge(fork());
    if (__GLIBC_PREREQ(2, 34))
        diverge(_Fork());
    int terminal = -1;
    diverge(forkpty(&terminal, NULL, NULL, NULL));
}

static void system_calls(void)
{
    prepare();
    if (OLD_CALL(fork) >= 0)
        diverge((pid_t)syscall(OLD_CALL(fork)));
    pid_t none = 0;
    pid_t *const id = EVICTED(none);
    const pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD | CLONE_PARENT_SETTID, 0, id, 0, 0);
    CHECK_EQ(*id, child);
    diverge(child);
    struct {
        uint64_t flags, pidfd, child_id, parent_id, exit_signal, stack, stack_size, tls;
    } request = {.exit_signal = SIGCHLD};
    const long third = syscall(SYS_clone3, EVICTED(request), sizeof request);
    if (third >= 0 || errno != ENOSYS)
        diverge((pid_t)third);
}

static int rewrite_in_clone(void *seed)
{
    check_and_rewrite(1, (uintptr_t)seed);
    return 0;
}

static pid_t start_clone(int flags, uintptr_t seed)
{
    char *const stack = managed(256 * KIB);
    push_out(stack, 256 * KIB);
    const pid_t child = clone(rewrite_in_clone, stack + 256 * KIB, flags | SIGCHLD, (void *)seed);
    CHECK_GE(child, 1);
    return child;
}

static void clones(void)
{
    prepare();
    diverge(start_clone(0, 3));
    diverge(start_clone(CLONE_VFORK, 3));
    CHECK_EQ(wait_for(start_clone(CLONE_VM | CLONE_VFORK, 4)), 0);
    check_and_rewrite(4, 1);
}

static int allocate_in_clone(void *unused)
{
    (void)unused;
    prepare();
    return 0;
}

static void first_allocation_in_clone(void)
{
    static _Alignas(16) char stack[256 * KIB];
    CHECK_EQ(wait_for(clone(allocate_in_clone, stack + sizeof stack, CLONE_VM | SIGCHLD, NULL)), 0);
    check_and_rewrite(1, 2);
}

static void shared_descriptors(void)
{
    prepare();
    diverge(start_clone(CLONE_FILES, 3));
}

/* Runs `family` in a child, and waits for its orphans too. */
static void adopt(void (*family)(void), int orphans)
{
    CHECK_EQ(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    CHECK_EQ(in_child(family), 0);
    for (int status = 0; orphans > 0; orphans--)
        CHECK(wait(&status) > 0 && status == 0);
}

static void outlive_parent(bool as_daemon)
{
    int alive[2];
    char byte = 0;
    CHECK_EQ(pipe(alive), 0);
    const pid_t child = as_daemon ? daemon(0, 1) : fork();
    CHECK_GE(child, 0);
    if (child > 0) {
        fill(data, SIZE, 9);
        exit(0);
    }
    CHECK(close(alive[1]) == 0 && read(alive[0], &byte, 1) == 0);
}

static void three_generations(void)
{
    prepare();
    outlive_parent(false);
    fill(data + SIZE / 2, SIZE / 2, 5);
    outlive_parent(true);
    CHECK_FILLED(data, SIZE / 2, 1);
    CHECK_FILLED(data + SIZE / 2, SIZE / 2, 5);
}

static void parents_exit_first(void)
{
    adopt(three_generations, 2);
}

static _Atomic bool finished;

static void *keep_faulting(void *unused)
{
    char *const block = managed(SIZE / 2);
    for (uint64_t round = 0; !finished; round++) {
        fill(block, SIZE / 2, round);
        free(strdup("small"));
        CHECK_FILLED(block, SIZE / 2, round);
    }
    return unused;
}

static ssize_t write_by_faulting(void *cookie, const char *bytes, size_t size)
{
    (void)cookie, (void)bytes;
    CHECK_FILLED(data, SIZE / 2, 1);
    return (ssize_t)size;
}

/* Takes page faults while it holds libc's list of streams. */
static void *keep_flushing(void *unused)
{
    FILE *const stream =
        fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_by_faulting});
    while (!finished)
        CHECK(fputc('x', stream) == 'x' && fflush(NULL) == 0 && usleep(500) == 0);
    return unused;
}

static void check_in_child(void)
{
    CHECK_FILLED(data, SIZE, 1);
    CHECK_EQ(fclose(fopen("/dev/null", "r")), 0);
    _exit(0);
}

static void busy_threads(void)
{
    prepare();
    pthread_t threads[3];
    for (size_t i = 0; i < 3; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, i ? keep_faulting : keep_flushing, NULL), 0);
    for (uint64_t round = env_number("TEST_FORKS", 12); round > 0; round--)
        CHECK_EQ(in_child(check_in_child), 0);
    finished = true;
    for (size_t i = 0; i < 3; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

static void use_memory_in_handler(void)
{
    if (!data)
        return;
    CHECK_FILLED(data, SIZE, 1);
    free(managed(MIB));
}

/* Runs before the constructor of any library. */
static void register_early(void)
{
    CHECK_EQ(pthread_atfork(use_memory_in_handler, use_memory_in_handler, use_memory_in_handler),
             0);
}

static void maybe_register_early(int argc, char **argv)
{
    if (strcmp(argv[argc - 1], "handlers") == 0)
        register_early();
}
__attribute__((section(".preinit_array"),
               used)) static void (*const early)(int, char **) = maybe_register_early;

static void handlers(void)
{
    prepare();
    diverge(fork());
}

static uint64_t bytes_moved(void)
{
    return disk_bytes_written() + disk_bytes_read() + bytes_written() + bytes_read();
}

static size_t large_size;

static void check_nothing_moved(void)
{
    CHECK_LE(bytes_moved(), 4 * MIB);
    CHECK_FILLED(data, PAGE, 1);
}

static void copies_nothing(void)
{
    large_size = env_number("TEST_MEGABYTES", 48) * MIB;
    data = managed(large_size);
    fill(data, large_size, 1);
    push_out(data, large_size);
    const uint64_t before = bytes_moved();
    CHECK_EQ(in_child(check_nothing_moved), 0);
    CHECK_LE(bytes_moved() - before, 4 * MIB);
    CHECK_FILLED(data, large_size, 1);
}

static off_t swap_file_bytes(void)
{
    off_t total = 0;
    struct stat file;
    for (int fd = 3; fd < 1024; fd++) {
        char path[32];
        CHECK_GE(snprintf(path, sizeof path, "/proc/self/fd/%d", fd), 1);
        if (stat(path, &file) == 0 && S_ISREG(file.st_mode) && file.st_nlink == 0)
            total += file.st_size;
    }
    return total;
}

static void leave_at_once(void)
{
    _exit(0);
}

static void many_forks(void)
{
    prepare();
    check_and_rewrite(1, 1);
    const off_t before = swap_file_bytes();
    CHECK_GE(before, SIZE);
    for (size_t round = 0; round < env_number("TEST_FORKS", 1000); round++) {
        CHECK_EQ(in_child(leave_at_once), 0);
        for (size_t i = 0; i < 16; i++) {
            volatile char *const byte = data + (round * 16 + i) * PAGE % SIZE;
            *byte = *byte;
        }
    }
    CHECK_LE(swap_file_bytes(), before);
    CHECK_FILLED(data, SIZE, 1);
}

/* As setproctitle does. The child takes its seat before it can take a fault. */
static void name_in_evicted_memory(void)
{
    char *const name = managed(MIB);
    memcpy(name, "renamed", sizeof "renamed");
    program_invocation_short_name = name;
    evict(name, MIB);
    const pid_t child = fork();
    if (child == 0)
        _exit(strcmp(name, "renamed") != 0);
    CHECK_EQ(wait_for(child), 0);
}

RUN_CASES(CASE(name_in_evicted_memory), CASE(every_form), CASE(system_calls), CASE(clones),
          CASE(first_allocation_in_clone), CASE(shared_descriptors), CASE(parents_exit_first),
          CASE(busy_threads), CASE(handlers), CASE(copies_nothing), CASE(many_forks))
