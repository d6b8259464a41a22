#include "preload/guard/helpers.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define SMALLEST_MANAGED (256 * KIB)
#define POOL_BYTES (16 * MIB)

static char *pool;
static size_t pool_used;
static size_t rss_before;

bool filtered(void)
{
    const char *const guard = getenv("USERSWAP_GUARD");
    return !guard || strcmp(guard, "libc") != 0;
}

char *fresh(size_t size)
{
    char *const block = mmap(NULL, size + SMALLEST_MANAGED, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(block != MAP_FAILED);
    return block;
}

char *evicted(size_t size, uint64_t seed)
{
    char *const block = fresh(size);
    fill(block, size, seed);
    evict(block, size);
    return block;
}

void release(void *block, size_t size)
{
    CHECK_EQ(munmap(block, size + SMALLEST_MANAGED), 0);
}

void *straddling(const void *data, size_t size)
{
    if (!pool)
        pool = fresh(POOL_BYTES);
    const size_t word = size % 8 == 0 ? 8 : 4;
    const size_t head = size > word ? (size - 1) / word * word : 0;
    pool_used += (head / PAGE + 2) * PAGE;
    CHECK_LE(pool_used, POOL_BYTES);
    char *const place = pool + pool_used - PAGE - head;
    return data ? memcpy(place, data, size) : memset(place, 0, size);
}

char *straddling_text(const char *text)
{
    return straddling(text, strlen(text) + 1);
}

void chill(void)
{
    evict(pool, pool_used);
}

long raw_call(long number, long a, long b, long c, long d, long e, long f)
{
    const long result = bare_syscall(number, a, b, c, d, e, f);
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

long deep_call(long number, long a, long b, long c, long d, long e, long f)
{
    return filtered() ? raw_call(number, a, b, c, d, e, f) : syscall(number, a, b, c, d, e, f);
}

int new_file(int flags)
{
    const int fd = open("data", O_RDWR | O_CREAT | O_TRUNC | flags, 0600);
    CHECK_GE(fd, 0);
    CHECK_EQ(unlink("data"), 0);
    return fd;
}

void tcp_pair(int ends[2])
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    const int listener = socket(AF_INET, SOCK_STREAM, 0);
    CHECK_GE(listener, 0);
    CHECK_EQ(bind(listener, (struct sockaddr *)&address, size), 0);
    CHECK_EQ(getsockname(listener, (struct sockaddr *)&address, &size), 0);
    CHECK_EQ(listen(listener, 1), 0);
    ends[1] = socket(AF_INET, SOCK_STREAM, 0);
    CHECK_GE(ends[1], 0);
    CHECK_EQ(connect(ends[1], (struct sockaddr *)&address, size), 0);
    ends[0] = accept(listener, NULL, NULL);
    CHECK_GE(ends[0], 0);
    CHECK_EQ(close(listener), 0);
}

static void *run_sleeper(void *argument)
{
    struct sleeper *const sleeper = argument;
    __atomic_store_n(&sleeper->id, gettid(), __ATOMIC_SEQ_CST);
    return sleeper->function(sleeper->argument);
}

/* The pager sleeps too, but only with every signal blocked. */
static bool sleeps(pid_t thread)
{
    char text[4096];
    CHECK_GE(snprintf(text, sizeof text, "/proc/%d/status", thread), 0);
    const int fd = open(text, O_RDONLY);
    const ssize_t size = read(fd, text, sizeof text - 1);
    CHECK_GE(size, 1);
    CHECK_EQ(close(fd), 0);
    text[size] = '\0';
    return strstr(text, "State:\tS") && !strstr(text, "SigBlk:\tffff");
}

void await_sleep(pid_t thread)
{
    for (int in_a_row = 0; in_a_row < 2; usleep(500))
        in_a_row = sleeps(thread) ? in_a_row + 1 : 0;
}

void start_sleeper(struct sleeper *sleeper, void *(*function)(void *), void *argument)
{
    *sleeper = (struct sleeper){.function = function, .argument = argument};
    CHECK_EQ(pthread_create(&sleeper->thread, NULL, run_sleeper, sleeper), 0);
    while (__atomic_load_n(&sleeper->id, __ATOMIC_SEQ_CST) == 0)
        usleep(200);
    await_sleep(sleeper->id);
}

void *join_sleeper(struct sleeper *sleeper)
{
    void *result = NULL;
    CHECK_EQ(pthread_join(sleeper->thread, &result), 0);
    return result;
}

void start_watching_memory(void)
{
    const int fd = open("/proc/self/clear_refs", O_WRONLY);
    CHECK_EQ(write(fd, "5", 1), 1); /* resets the peak */
    CHECK_EQ(close(fd), 0);
    rss_before = current_rss();
}

/* The rest is for code, stacks and the pager's records, as they are first touched. */
void check_within_limit(void)
{
    CHECK_LE(proc_number("/proc/self/status", "VmHWM:") * KIB, rss_before + LORM + 512 * KIB);
}
