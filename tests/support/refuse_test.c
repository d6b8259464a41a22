/* What a test on an "-old" engine sees: no guard markers, and all other advice as usual. */
#include <sys/mman.h>

#include "support/support.h"

static void only_markers_are_refused(void)
{
    char *const page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    fill(page, PAGE, 1);
    CHECK_ERRNO(madvise(page, PAGE, ADVICE_INSTALL_MARKERS) == -1, EINVAL);
    CHECK_ERRNO(madvise(page, PAGE, ADVICE_REMOVE_MARKERS) == -1, EINVAL);
    CHECK_FILLED(page, PAGE, 1);
    CHECK_EQ(madvise(page, PAGE, MADV_DONTNEED), 0);
    CHECK_ZERO(page, PAGE);
}

RUN_CASES(CASE(only_markers_are_refused))
