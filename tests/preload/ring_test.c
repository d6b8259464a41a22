/* io_uring in a process that starts asleep. This program exports one of libuv's names, and makes
 * its rings as libuv does. */
#include <linux/io_uring.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "preload/wake.h"

#define BATCH_ENTRIES 256

void uv_loop_init(void);
void uv_loop_init(void)
{
}

static struct io_uring_params layout;
static long ring;

static long set_up(unsigned entries, unsigned flags)
{
    layout = (struct io_uring_params){.flags = flags};
    return ring = syscall(SYS_io_uring_setup, entries, &layout);
}

/* By an inline call, which the library does not see. */
static void need_ring(unsigned flags)
{
    struct io_uring_params trial = {.flags = flags};
    static char stack[64 * KIB];
    const long made = syscall_at(1, (long)&trial, 0, SYS_io_uring_setup, stack + sizeof stack);
    if (made < 0 || !(trial.features & IORING_FEAT_FAST_POLL))
        skip("no such io_uring");
    CHECK_EQ(close((int)made), 0);
}

static void *map_ring(size_t size, off_t offset)
{
    void *const start = mmap(NULL, size, READ_WRITE, MAP_SHARED, (int)ring, offset);
    CHECK(start != MAP_FAILED);
    return start;
}

/* The request lies on the stack while `meanwhile` runs. */
static void watch_through_ring(void (*meanwhile)(void))
{
    char *const queues = map_ring(layout.sq_off.array + BATCH_ENTRIES * sizeof(uint32_t), 0);
    struct io_uring_sqe *const requests =
        map_ring(BATCH_ENTRIES * sizeof *requests, IORING_OFF_SQES);
    struct epoll_event events[1024] = {[512] = {EPOLLIN, {.u64 = 77}}};
    const int poller = epoll_create1(0), counter = eventfd(1, 0);
    requests[0] = (struct io_uring_sqe){.opcode = IORING_OP_EPOLL_CTL,
                                        .fd = poller,
                                        .len = EPOLL_CTL_ADD,
                                        .off = (uint32_t)counter,
                                        .addr = (uintptr_t)&events[512]};
    ++*(_Atomic uint32_t *)(queues + layout.sq_off.tail);
    if (meanwhile)
        meanwhile();
    CHECK_EQ(syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0), 1);
    const uint32_t head = (*(_Atomic uint32_t *)(queues + layout.cq_off.head))++;
    CHECK_EQ(((const struct io_uring_cqe *)(queues + layout.cq_off.cqes))[head].res, 0);
    CHECK_EQ(epoll_wait(poller, events, 1, 0), 1);
    CHECK_EQ(events[0].data.u64, 77);
}

static char *plenty;

/* It makes no call, which would let the library notice the stack. */
static void push_all_out(void)
{
    fill(plenty, TOTAL, 2);
}

static void watch_from_paged_stack(void)
{
    watch_through_ring(push_all_out);
}

static void batches_go_on_while_paging(void)
{
    need_ring(0);
    CHECK_GE(set_up(BATCH_ENTRIES, 0), 0);
    watch_through_ring(NULL);
    CHECK(!is_filtered());
    outgrow_at_once(1);
    watch_through_ring(NULL);

    static char alternate[64 * KIB];
    const struct sigaction action = {.sa_handler = jump_out, .sa_flags = SA_ONSTACK};
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = sizeof alternate}, NULL), 0);
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    char *const stack = malloc(MIB);
    CHECK(stack && (plenty = malloc(TOTAL)));
    call_at(stack + MIB, watch_from_paged_stack);
    CHECK_ERRNO(set_up(BATCH_ENTRIES, 0) == -1, ENOSYS);
}

static void check_nothing_is_paged(void)
{
    CHECK(mmap(NULL, GIB, READ_WRITE, ANONYMOUS | MAP_NORESERVE, -1, 0) != MAP_FAILED);
    CHECK(!is_filtered());
}

/* The second has the first one's number. */
static void another_ring_is_in_the_way(void)
{
    need_ring(0);
    const long first = set_up(BATCH_ENTRIES, 0);
    CHECK_EQ(close((int)first), 0);
    CHECK_EQ(set_up(8, 0), first);
    check_nothing_is_paged();
}

static void files_get_a_ring_on_request(void)
{
    need_ring(IORING_SETUP_SQPOLL);
    CHECK_EQ(unsetenv("UV_USE_IO_URING"), 0);
    CHECK_ERRNO(set_up(64, IORING_SETUP_SQPOLL) == -1, ENOSYS);
    CHECK_EQ(setenv("UV_USE_IO_URING", "1", 1), 0);
    CHECK_GE(set_up(64, IORING_SETUP_SQPOLL), 0);
    check_nothing_is_paged();
}

RUN_CASES(CASE(batches_go_on_while_paging), CASE(another_ring_is_in_the_way),
          CASE(files_get_a_ring_on_request))
