/* Programs that arrange page faults of their own. */
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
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

RUN_CASES(CASE(markers), CASE(markers_by_vector))
