/* The program closes, copies and replaces every descriptor, and its memory survives. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "preload/guard/helpers.h"

#define SIZE (2 * LORM)
#define FIRST 3
#define LIMIT 1024

static char *block;

static bool kernel_has(int fd)
{
    return RAW(SYS_fcntl, fd, F_GETFD) >= 0;
}

static void prepare(void)
{
    if (!block)
        block = evicted(SIZE, 1);
    CHECK_EQ(dup2(STDERR_FILENO, FIRST), FIRST);
    CHECK_EQ(dup2(STDERR_FILENO, LIMIT - 1), LIMIT - 1);
}

/* What is left is the library's, and the program cannot see it. */
static void check_all_closed(void)
{
    int hidden = 0;
    for (int fd = FIRST; fd < LIMIT; fd++) {
        hidden += kernel_has(fd);
        CHECK_ERRNO(fcntl(fd, F_SETFD, 0) == -1, EBADF);
        CHECK_ERRNO(fstat(fd, &(struct stat){0}) == -1, EBADF);
        CHECK_ERRNO(dup(fd) == -1, EBADF);
        CHECK_ERRNO(dup2(fd, FIRST) == -1, EBADF);
        CHECK_ERRNO(close(fd) == -1, EBADF);
    }
    CHECK_GE(hidden, 1);
    CHECK_FILLED(block, SIZE, 1);
    fill(block, SIZE, 1);
}

static void closed_one_by_one(void)
{
    prepare();
    for (int fd = FIRST; fd < LIMIT; fd++)
        (void)(fd % 2 ? close(fd) : syscall(SYS_close, fd));
    check_all_closed();
}

static void closed_together(void)
{
    prepare();
    closefrom(FIRST);
    check_all_closed();
    prepare();
    if (close_range(FIRST, ~0U, 0) != 0 && errno == ENOSYS)
        return;
    check_all_closed();
    prepare();
    CHECK_EQ(syscall(SYS_close_range, FIRST, LIMIT, 0), 0);
    check_all_closed();
    CHECK_ERRNO(close_range(9, 8, 0) == -1, EINVAL);
}

static void *keep_paging(void *stop)
{
    while (!__atomic_load_n((bool *)stop, __ATOMIC_SEQ_CST)) {
        CHECK_FILLED(block, SIZE, 1);
        fill(block, SIZE, 1);
    }
    return NULL;
}

/* Each number in turn, while another thread is using the library's. */
static void replaced(void)
{
    prepare();
    const int file = new_file(0);
    const long raw_dup = OLD_CALL(dup2) >= 0 ? OLD_CALL(dup2) : SYS_dup3;
    bool stop = false;
    pthread_t pager;
    CHECK_EQ(pthread_create(&pager, NULL, keep_paging, &stop), 0);
    for (int i = 0; i < 3 * LIMIT; i++) {
        const int fd = i % LIMIT;
        if (fd <= file)
            continue;
        const bool taken = kernel_has(fd);
        if (i < LIMIT)
            CHECK_EQ(dup2(file, fd), fd);
        else
            CHECK_EQ(i < 2 * LIMIT ? dup3(file, fd, O_CLOEXEC) : syscall(raw_dup, file, fd, 0), fd);
        if (taken)
            usleep(200);
        CHECK_EQ(close(fd), 0);
    }
    __atomic_store_n(&stop, true, __ATOMIC_SEQ_CST);
    CHECK_EQ(pthread_join(pager, NULL), 0);
    CHECK_EQ(lseek(file, 0, SEEK_END), 0);
    closefrom(FIRST);
    check_all_closed();
}

/* As a program prepares for exec; the parent's descriptors must stay where they are. */
static void in_vfork_child(void)
{
    prepare();
    /* NOLINTBEGIN(clang-analyzer-*,bugprone-unsafe-functions,cert-*) */
    const pid_t child = vfork();
    if (child == 0) {
        closefrom(FIRST);
        CHECK_FILLED(block, SIZE, 1);
        for (int fd = FIRST; fd < LIMIT; fd++)
            CHECK_EQ(dup2(STDERR_FILENO, fd), fd);
        _exit(0);
    }
    /* NOLINTEND(clang-analyzer-*,bugprone-unsafe-functions,cert-*) */
    CHECK_EQ(wait_for(child), 0);
    closefrom(FIRST);
    check_all_closed();
}

RUN_CASES(CASE(closed_one_by_one), CASE(closed_together), CASE(replaced), CASE(in_vfork_child))
