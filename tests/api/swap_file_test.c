/* The swap file among other files and other processes, and after its owner is gone. */
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/observe.h"

#define PAGES 64

static uint8_t *swap_out(uint64_t seed)
{
    userswap_set_size(8 * PAGE);
    uint8_t *region = alloc_pages(PAGES);
    fill_pages(region, 0, PAGES, seed);
    CHECK_LE(resident_pages(region, PAGES * PAGE), 8);
    return region;
}

static void check_spared(int (*plant)(const char *victim, const char *name))
{
    int victim = make_file("victim", 4 * PAGE, 500);
    CHECK_EQ(plant("victim", swap_name()), 0);
    check_pages(swap_out(1), 0, PAGES, 1);
    CHECK_EQ(file_size(victim), 4 * PAGE);
    check_file_pages(victim, 0, 4, 500);
}

static void symlink_is_not_followed(void)
{
    check_spared(symlink);
}

static void hard_link_is_not_written(void)
{
    check_spared(link);
}

/* In a directory like /tmp, where the other user's file cannot be removed either. */
static void foreign_file_is_not_used(void)
{
    int theirs = make_file(swap_name(), 4 * PAGE, 500);
    if (fchown(theirs, 1, 1) != 0 || geteuid() != 0)
        skip("acting as two users needs root");
    CHECK(fchmod(theirs, 0666) == 0 && chmod(".", 01777) == 0 && setuid(2) == 0);
    check_pages(swap_out(1), 0, PAGES, 1);
    CHECK_EQ(file_size(theirs), 4 * PAGE);
    check_file_pages(theirs, 0, 4, 500);
}

static void exec_inherits_nothing(void)
{
    swap_out(1);
    CHECK(userswap_map(make_file("data", PAGE, 1), PAGE));
    CHECK(swap_descriptor() >= 0);
    /* The descriptor that the shell lists the directory with is closed before the loop. */
    execlp("sh", "sh", "-c",
           "cd /proc/$$/fd || exit; "
           "for fd in *; do [ $fd -le 2 ] || [ ! -L $fd ] || { ls -l $fd; exit 1; }; done",
           NULL);
    FAIL("cannot run sh");
}

/* Runs `function` as process 1 of a new namespace. */
static void in_container(void (*function)(void))
{
    pid_t child = fork();
    if (child == 0)
        _exit(unshare(CLONE_NEWPID) == 0 ? in_child(function) : EXIT_SKIP);
    int status = wait_for(child);
    if (status == EXIT_SKIP)
        skip("a process namespace needs root");
    CHECK_EQ(status, 0);
}

static int to_second[2], to_first[2];

static void hand_over(const int to[2], const int from[2])
{
    char token = 0;
    CHECK_EQ(write(to[1], &token, 1), 1);
    CHECK_EQ(read(from[0], &token, 1), 1);
}

static void first_container(void)
{
    CHECK_EQ(getpid(), 1);
    uint8_t *region = swap_out(1000);
    hand_over(to_second, to_first);
    check_pages(region, 0, PAGES, 1000);
    fill_pages(region, 0, PAGES, 3000);
}

static void second_container(void)
{
    char token;
    CHECK_EQ(getpid(), 1);
    CHECK_EQ(read(to_second[0], &token, 1), 1);
    uint8_t *region = swap_out(2000);
    hand_over(to_first, to_second);
    check_pages(region, 0, PAGES, 2000);
}

static void same_process_id(void)
{
    CHECK(pipe(to_second) == 0 && pipe(to_first) == 0);
    pid_t second = fork();
    if (second == 0) {
        in_container(second_container);
        _exit(0);
    }
    in_container(first_container);
    CHECK_EQ(write(to_second[1], "", 1), 1);
    CHECK_EQ(wait_for(second), 0);
    CHECK_EQ(directory_entries(), 0);
}

static int ending; /* a signal, or one of these */
enum {
    BY_EXIT = -1,
    BY_UNDERSCORE_EXIT = -2,
    BY_EXEC = -3,
};

static void swap_and_end(void)
{
    swap_out(1);
    CHECK(file_size(swap_descriptor()) > 0);
    if (ending == BY_UNDERSCORE_EXIT)
        _exit(0);
    if (ending == BY_EXEC)
        CHECK_EQ(execlp("true", "true", NULL), 0);
    if (ending > 0)
        CHECK_EQ(raise(ending), 0);
}

static void nothing_is_left(void)
{
    static const int endings[] = {BY_EXIT, BY_UNDERSCORE_EXIT, BY_EXEC, SIGSEGV, SIGINT, SIGKILL};
    for (size_t i = 0; i < sizeof endings / sizeof *endings; i++) {
        ending = endings[i];
        CHECK_EQ(in_child(swap_and_end), ending > 0 ? 128 + ending : 0);
        CHECK_EQ(directory_entries(), 0);
    }
}

/* Then there is no moment at which a kill could leave it behind. */
static void never_has_a_name(void)
{
    if (open(".", O_RDWR | O_TMPFILE, 0600) < 0)
        skip("this file system has no O_TMPFILE");
    const int watcher = inotify_init1(IN_NONBLOCK);
    CHECK(watcher >= 0 && inotify_add_watch(watcher, ".", IN_CREATE) >= 0);
    check_pages(swap_out(1), 0, PAGES, 1);
    char events[4 * KIB];
    CHECK_EQ(read(watcher, events, sizeof events), -1);
}

RUN_CASES(CASE(symlink_is_not_followed), CASE(hard_link_is_not_written),
          CASE(foreign_file_is_not_used), CASE(exec_inherits_nothing), CASE(same_process_id),
          CASE(nothing_is_left), CASE(never_has_a_name))
