/* Descriptors closed by an instruction of the program's own, which no wrapper sees. Evicted
 * memory is then lost, and that must never pass for zeros. */
#include <dlfcn.h>
#include <signal.h>
#include <unistd.h>

#include "preload/guard/helpers.h"

#define SIZE LORM /* too little to start asynchronous I/O */

static void close_and_read(void)
{
    const char *const block = evicted(SIZE, 1);
    const pid_t child = fork();
    if (child > 0)
        CHECK_EQ(wait_for(child), 128 + SIGBUS);
    for (int fd = 3; fd < 1024; fd++)
        RAW(SYS_close, fd);
    CHECK_FILLED(block, SIZE, 1);
}

static void after_eviction(void)
{
    if (RAW(SYS_io_uring_setup, 0, NULL) < 0 && errno != EFAULT)
        skip("io_uring is not available");
    CHECK_EQ(in_child(close_and_read), 128 + SIGBUS);
}

static void without_io_uring(void)
{
    refuse_call(SYS_io_uring_setup, EPERM);
    CHECK_EQ(in_child(close_and_read), 128 + SIGBUS);
}

static void without_aio_either(void)
{
    refuse_call(SYS_io_setup, EPERM);
    without_io_uring();
}

/* On uffd, the page looks clean because the write could no longer be caught. */
static void before_eviction(void)
{
    void (*const set_size)(size_t) = dlsym(RTLD_DEFAULT, "userswap_set_size");
    volatile char *const block = fresh(SIZE);
    CHECK(set_size && block[0] == 0);
    for (int fd = 3; fd < 1024; fd++)
        RAW(SYS_close, fd);
    block[0] = 1;
    set_size(0);
    CHECK_EQ(block[0], 1);
}

RUN_CASES(CASE(after_eviction), CASE(without_io_uring), CASE(without_aio_either),
          CASE(before_eviction))
