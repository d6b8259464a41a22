/* Programs that arrange page faults of their own. */
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "preload/evicted.h"

#define READ_WRITE (PROT_READ | PROT_WRITE)

static char *map(size_t size)
{
    char *const start = mmap(NULL, size, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

/* ---- Guard markers ---- */

static sigjmp_buf escape;

static void on_fault(int signal)
{
    siglongjmp(escape, signal);
}

static bool faults(volatile char *address, bool write)
{
    CHECK(signal(SIGSEGV, on_fault) != SIG_ERR);
    if (sigsetjmp(escape, true))
        return true;
    if (write)
        *address = 0;
    else
        (void)*address;
    return false;
}

static char *marked;

static void marker_is_inherited(void)
{
    CHECK(faults(marked, false));
}

static void markers(void)
{
    char *const start = map(MIB);
    marked = start + 8 * PAGE;
    fill(start, 10 * PAGE, 1);
    push_out(start, MIB);
    if (madvise(NULL, 0, ADVICE_INSTALL_MARKERS) != 0) {
        CHECK_ERRNO(madvise(marked, PAGE, ADVICE_INSTALL_MARKERS) == -1, EINVAL);
        CHECK_FILLED(start, 10 * PAGE, 1);
        return;
    }
    CHECK_EQ(madvise(marked, 2 * PAGE, ADVICE_INSTALL_MARKERS), 0);
    CHECK_EQ(madvise(marked, PAGE, MADV_DONTNEED), 0);
    CHECK_EQ(mprotect(start, MIB, READ_WRITE), 0);
    CHECK_EQ(mprotect(marked + PAGE, PAGE, PROT_READ), 0);
    CHECK(faults(marked, false) && faults(marked + PAGE, false));
    CHECK_ERRNO(read(open("/dev/zero", O_RDONLY), marked, 1) == -1, EFAULT);
    CHECK_EQ(in_child(marker_is_inherited), 0);
    CHECK_EQ(madvise(start, MIB, ADVICE_REMOVE_MARKERS), 0);
    CHECK_FILLED(start, 8 * PAGE, 1);
    CHECK_ZERO(marked, 2 * PAGE);
    CHECK(faults(marked + PAGE, true));
    fill(marked, PAGE, 2);
    push_out(marked, PAGE);
    CHECK_FILLED(marked, PAGE, 2);
}

static void markers_by_vector(void)
{
    const long self = syscall(SYS_pidfd_open, getpid(), 0);
    char *const start = map(MIB);
    fill(start, MIB, 1);
    push_out(start, MIB);
    const struct iovec whole = {start, MIB}, end = {start + MIB - PAGE, PAGE};
    if (syscall(SYS_process_madvise, self, &whole, 1, ADVICE_REMOVE_MARKERS, 0) < 0) {
        CHECK_FILLED(start, MIB, 1); /* an older kernel */
        return;
    }
    CHECK_EQ(syscall(SYS_process_madvise, self, &end, 1, MADV_DONTNEED, 0), PAGE);
    CHECK_ZERO(end.iov_base, PAGE);
    CHECK_EQ(syscall(SYS_process_madvise, self, &end, 1, ADVICE_INSTALL_MARKERS, 0), PAGE);
    CHECK(faults(end.iov_base, false));
    CHECK_FILLED(start, MIB - PAGE, 1);
}

/* ---- userfaultfd ---- */

static int open_userfaults(void)
{
    const int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    if (fd < 0)
        skip("userfaultfd is not available");
    CHECK_EQ(ioctl(fd, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}), 0);
    return fd;
}

static int userfaults;
static char *source;
static _Atomic size_t served;

static void *serve(void *unused)
{
    for (struct uffd_msg message; read(userfaults, &message, sizeof message) > 0;) {
        push_out(source, PAGE);
        struct uffdio_copy copy = {.dst = message.arg.pagefault.address & ~(PAGE - 1),
                                   .src = (uintptr_t)source,
                                   .len = PAGE};
        served++;
        CHECK_EQ(ioctl(userfaults, UFFDIO_COPY, &copy), 0);
    }
    return unused;
}

static struct uffdio_register missing(const char *start, size_t size)
{
    return (struct uffdio_register){{(uintptr_t)start, size}, UFFDIO_REGISTER_MODE_MISSING, 0};
}

static void own_userfaultfd(void)
{
    userfaults = open_userfaults();
    source = managed(PAGE);
    fill(source, PAGE, 3);
    char *const starts[] = {map(2 * MIB), managed(2 * MIB)};
    pthread_t server;
    CHECK_EQ(pthread_create(&server, NULL, serve, NULL), 0);
    for (size_t i = 0; i < 2; i++) {
        char *const start = starts[i];
        CHECK_EQ(madvise(start, 2 * MIB, MADV_NOHUGEPAGE), 0);
        fill(start, 16 * PAGE, 1);
        push_out(start, 16 * PAGE);
        struct uffdio_register request = missing(start + PAGE, MIB);
        CHECK_EQ(i == 0 ? ioctl(userfaults, UFFDIO_REGISTER, &request)
                        : syscall(SYS_ioctl, userfaults, UFFDIO_REGISTER, &request),
                 0);
        CHECK_FILLED(start, 16 * PAGE, 1);
        CHECK_FILLED(start + 16 * PAGE, PAGE, 3);
        CHECK_FILLED(start + MIB, PAGE, 3);
        CHECK_ZERO(start + MIB + PAGE, PAGE);
        CHECK_EQ(served, 2 * (i + 1));
        push_out(start, PAGE);
    }
    CHECK_EQ(ioctl(userfaults, UFFDIO_UNREGISTER,
                   &(struct uffdio_range){(uintptr_t)starts[1] + PAGE, MIB}),
             0);
    CHECK_EQ(munmap(starts[0], 2 * MIB), 0);
    char *const grown = realloc(starts[1], 3 * MIB);
    CHECK_FILLED(grown, 16 * PAGE, 1);
    CHECK_FILLED(grown + MIB, PAGE, 3);
    free(grown);
    char *const next = managed(4 * MIB);
    CHECK_EQ(madvise(next, 4 * MIB, MADV_DONTNEED), 0);
    fill(next, 4 * MIB, 4);
    push_out(next, 4 * MIB);
    CHECK_FILLED(next, 4 * MIB, 4);
}

enum {
    COUNTERS = 200
};
static _Atomic size_t current;

static void *count_up(void *pages)
{
    uint64_t steps = 0;
    for (size_t i; (i = current) < COUNTERS; steps++)
        ++*(volatile uint64_t *)((char *)pages + i * PAGE);
    return (void *)steps;
}

static void registered_while_in_use(void)
{
    const int fd = open_userfaults();
    char *const pages = map(COUNTERS * PAGE);
    for (size_t i = 0; i < COUNTERS; i++)
        *(uint64_t *)(pages + i * PAGE) = 1;
    pthread_t counter;
    CHECK_EQ(pthread_create(&counter, NULL, count_up, pages), 0);
    for (; current < COUNTERS; current++) {
        usleep(100);
        struct uffdio_register request = missing(pages + current * PAGE, PAGE);
        CHECK_EQ(ioctl(fd, UFFDIO_REGISTER, &request), 0);
    }
    void *steps = NULL;
    CHECK_EQ(pthread_join(counter, &steps), 0);
    uint64_t sum = 0;
    for (size_t i = 0; i < COUNTERS; i++)
        sum += *(uint64_t *)(pages + i * PAGE) - 1;
    CHECK_EQ(sum, steps);
}

RUN_CASES(CASE(markers), CASE(markers_by_vector), CASE(own_userfaultfd),
          CASE(registered_while_in_use))
