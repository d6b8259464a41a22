/* Corners of the kernel's interface, where the library once differed from it. */
#include <malloc.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/shm.h>
#include <unistd.h>

#include "preload/evicted.h"

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)
#define READ_WRITE (PROT_READ | PROT_WRITE)

static _Thread_local volatile int own_value;
static _Atomic int seen_value;

static int use_thread_block(void *evicted)
{
    own_value += *(int *)evicted;
    seen_value = own_value;
    return 0;
}

static void thread_block_from_malloc(void)
{
    char *const block = calloc(1, 512 * KIB);
    void **const middle = (void **)(block + 256 * KIB);
    prepare_thread_block(middle);
    const int value = 5;
    const int flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD;
    void *const argument = (void *)EVICTED(value);
    push_out((char *)middle - PAGE, 2 * PAGE);
    CHECK_GE(clone(use_thread_block, (char *)managed(256 * KIB) + 256 * KIB, flags | CLONE_SETTLS,
                   argument, NULL, middle, NULL),
             0);
    while (seen_value == 0)
        usleep(1000);
    CHECK_EQ(seen_value, value);
    CHECK_EQ(own_value, 0);
}

static void unreadable_mask(void)
{
    char *const map = mmap(NULL, MIB, READ_WRITE, ANONYMOUS, -1, 0);
    CHECK_EQ(mprotect(map + PAGE, PAGE, PROT_NONE), 0);
    CHECK_EQ(munmap(map + 3 * PAGE, PAGE), 0);
    const char *const places[] = {map + PAGE, map + PAGE - 4, map + 3 * PAGE};
    const struct timespec now = {0};
    const int poller = epoll_create1(0);
    struct epoll_event event;
    for (size_t i = 0; i < sizeof places / sizeof *places; i++) {
        const sigset_t *const mask = (const sigset_t *)places[i];
        CHECK_ERRNO(epoll_pwait(poller, &event, 1, 0, mask) == -1, EFAULT);
        CHECK_ERRNO(ppoll(NULL, 0, &now, mask) == -1, EFAULT);
        CHECK_ERRNO(pselect(0, NULL, NULL, NULL, &now, mask) == -1, EFAULT);
        CHECK_ERRNO(sigsuspend(mask) == -1, EFAULT);
    }
}

/* The number of mappings passes the point at which the library needs more room for its records. */
static void munmap_without_address_space(void)
{
    struct rlimit usual;
    CHECK_EQ(getrlimit(RLIMIT_AS, &usual), 0);
    for (int i = 0; i < 14000; i++) {
        char *const kept = mmap(NULL, 128 * KIB, i % 2 ? PROT_READ : PROT_NONE, ANONYMOUS, -1, 0);
        char *const passing = mmap(NULL, 128 * KIB, PROT_READ, ANONYMOUS, -1, 0);
        CHECK(kept != MAP_FAILED && passing != MAP_FAILED);
        CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){PAGE, usual.rlim_max}), 0);
        CHECK_EQ(munmap(passing, 128 * KIB), 0);
        CHECK_EQ(setrlimit(RLIMIT_AS, &usual), 0);
    }
}

/* The limit has room for the program, but not for the library as well. */
static void lock_all_within_limit(void)
{
    char *const block = managed(MIB);
    char *const small = mmap(NULL, 16 * PAGE, READ_WRITE, ANONYMOUS, -1, 0);
    fill(block, MIB, 1);
    push_out(block, MIB);
    struct rlimit limit = {6 * MIB, 6 * MIB};
    if (setrlimit(RLIMIT_MEMLOCK, &limit) != 0)
        skip("RLIMIT_MEMLOCK is too low");
    CHECK_EQ(mlockall(MCL_CURRENT | MCL_FUTURE), 0);
    CHECK_EQ(resident_pages(block, MIB), MIB / PAGE);
    CHECK_EQ(resident_pages(small, 16 * PAGE), 16);
    CHECK_ERRNO(madvise(small, PAGE, MADV_DONTNEED) == -1, EINVAL);
    CHECK_EQ(resident_pages(mmap(NULL, PAGE, READ_WRITE, ANONYMOUS, -1, 0), PAGE), 1);
    CHECK_FILLED(block, MIB, 1);
    CHECK_EQ(munlockall(), 0);
    limit.rlim_cur = 2 * MIB;
    CHECK_EQ(setrlimit(RLIMIT_MEMLOCK, &limit), 0);
    CHECK_ERRNO(mlockall(MCL_CURRENT) == -1, ENOMEM);
    CHECK_EQ(proc_number("/proc/self/status", "VmLck:"), 0);
}

static void many_events(void)
{
    enum {
        READY = 6000
    };
    struct rlimit files;
    CHECK_EQ(getrlimit(RLIMIT_NOFILE, &files), 0);
    files.rlim_cur = files.rlim_max;
    if (files.rlim_max < READY + 100 || setrlimit(RLIMIT_NOFILE, &files) != 0)
        skip("RLIMIT_NOFILE is too low");
    const int poller = epoll_create1(0);
    for (uint64_t i = 0; i < READY; i++)
        CHECK_EQ(epoll_ctl(poller, EPOLL_CTL_ADD, eventfd(1, 0),
                           &(struct epoll_event){EPOLLIN, {.u64 = i}}),
                 0);
    for (int room = READY + 1; room < 1000000; room *= 10) {
        struct epoll_event *const events = managed((size_t)room * sizeof *events);
        CHECK_EQ(epoll_wait(poller, events, room, -1), READY);
        uint64_t sum = 0;
        for (int i = 0; i < READY; i++)
            sum += events[i].data.u64;
        CHECK_EQ(sum, READY * (READY - 1) / 2);
    }
    CHECK(without_library() || peak_rss() < 7 * MIB);
}

/* The older form has the same fields, and is all that glibc had before 2.33. */
#if __GLIBC_PREREQ(2, 33)
#define FIGURES mallinfo2
#else
#define FIGURES mallinfo
#endif

static void blocks_are_counted(void)
{
    enum {
        SMALL = 10000,
        BYTES = 1024
    };
    static void *small[SMALL];
    const struct FIGURES before = FIGURES();
    void *const large = malloc(40 * MIB), *const reusable = malloc(256 * KIB);
    for (size_t i = 0; i < SMALL; i++)
        small[i] = malloc(BYTES);
    const struct FIGURES during = FIGURES();
    CHECK_EQ(during.hblks, before.hblks + 2);
    CHECK_EQ((during.hblkhd - before.hblkhd) / (256 * KIB), 4 * 40 + 1);
    CHECK_GE(during.uordblks - before.uordblks, SMALL * BYTES);
    CHECK_LE(during.uordblks - before.uordblks, SMALL * BYTES * 21 / 20);
    CHECK_EQ(during.arena, during.uordblks + during.fordblks);
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    CHECK_EQ(mallinfo().hblkhd, during.hblkhd);
    free(large);
    free(reusable);
    for (size_t i = 0; i < SMALL; i++)
        free(small[i]);
    CHECK_EQ(FIGURES().hblkhd, before.hblkhd);
    CHECK_LE(FIGURES().uordblks, before.uordblks + 128 * KIB);
}

static void segment_over_paged_memory(void)
{
    char *const start =
        mmap(NULL, 4 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const int id = shmget(IPC_PRIVATE, MIB, 0600);
    char *const view = shmat(id, NULL, 0);
    CHECK(view != (void *)-1 && shmctl(id, IPC_RMID, NULL) == 0);
    fill(start, MIB, 1);
    fill(start + MIB, MIB, 2);
    push_out(start, 2 * MIB);
    CHECK_ERRNO(shmat(id, start + 1, SHM_REMAP) == (void *)-1, EINVAL);
    CHECK_FILLED(start, MIB, 1);
    CHECK(shmat(id, start + 1, SHM_REMAP | SHM_RND) == start);
    fill(start, MIB, 3);
    evict_probe();
    CHECK_FILLED(view, MIB, 3);
    CHECK_FILLED(start, MIB, 3);
    CHECK_FILLED(start + MIB, MIB, 2);
    CHECK(shmdt(start) == 0 && munmap(start, 4 * MIB) == 0);
    CHECK_FILLED(view, MIB, 3);
}

RUN_CASES(CASE(segment_over_paged_memory), CASE(blocks_are_counted), CASE(thread_block_from_malloc),
          CASE(unreadable_mask), CASE(munmap_without_address_space), CASE(lock_all_within_limit),
          CASE(many_events))
