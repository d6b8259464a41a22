/* Takes memory that cannot be paged, in the way that the argument names, until it is killed. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/support.h"

#define MOST_BYTES (256 * MIB)

#ifdef LIKE_GO
__attribute__((used, section(".go.buildinfo"))) static const char build_info[] = "Go";
#endif

static void consume(char *memory, size_t size)
{
    CHECK(memory && memory != MAP_FAILED);
    for (size_t done = 0; done < size; done += MIB) {
        fill(memory + done, MIB, done);
        usleep(8000);
    }
}

static void heap(void)
{
    consume(malloc(MOST_BYTES), MOST_BYTES);
}

static void shared(void)
{
    consume(mmap(NULL, MOST_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0),
            MOST_BYTES);
}

static void stack(void)
{
    consume(mmap(NULL, MOST_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK,
                 -1, 0),
            MOST_BYTES);
}

static void locked(void)
{
    for (size_t done = 0; done < MOST_BYTES; done += 6 * MIB) {
        char *const block = malloc(6 * MIB);
        if (mlock2(block, 6 * MIB, MLOCK_ONFAULT) != 0)
            skip("RLIMIT_MEMLOCK is too low");
        consume(block, 6 * MIB);
    }
}

static void tmpfs(void)
{
    static char data[MIB];
    const int score = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
    CHECK_EQ(write(score, "1000", 4), 4); /* or the kernel would pick the largest process */
    const int fd = memfd_create("hog", MFD_CLOEXEC);
    for (size_t done = 0; done < MOST_BYTES; done += MIB) {
        CHECK_EQ(write(fd, data, MIB), MIB);
        usleep(8000);
    }
}

static void pageable(void)
{
    char *const block = malloc(96 * MIB);
    fill(block, 96 * MIB, 1);
    usleep(100000);
    CHECK_FILLED(block, 96 * MIB, 1);
    CHECK_ERRNO(waitpid(-1, NULL, __WALL | WNOHANG) == -1, ECHILD);
    free(block);
}

RUN_CASES(CASE(heap), CASE(shared), CASE(stack), CASE(locked), CASE(tmpfs), CASE(pageable))
