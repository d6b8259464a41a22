/* A process that starts asleep outgrows a hard cap, in each way that there is to get memory. */
#include <poll.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "preload/wake.h"

#define STEPS (TOTAL / STEP)

/* `get` returns the next STEP bytes. What was had asleep is what cannot be paged. */
static void outgrow(char *(*get)(size_t index))
{
    static char *parts[STEPS];
    size_t asleep = 0;
    CHECK(!is_filtered());
    for (size_t i = 0; i < STEPS; i++) {
        parts[i] = get(i);
        CHECK(parts[i] && parts[i] != MAP_FAILED);
        fill(parts[i], STEP, i);
        asleep += is_filtered() ? 0 : STEP;
    }
    CHECK_GE(asleep, CAP / 64);
    CHECK_LE(asleep, CAP / 16);
    for (size_t i = 0; i < STEPS; i++)
        CHECK_FILLED(parts[i], STEP, i);
}

static void large_blocks(void)
{
    outgrow(get_block);
}

static void mappings(void)
{
    outgrow(get_mapping);
}

static void reservation_opened(void)
{
    reserved = reserve(GIB);
    outgrow(open_part);
    CHECK(signal(SIGSEGV, jump_out) != SIG_ERR);
    CHECK_EQ(mprotect(reserved, TOTAL, PROT_READ), 0); /* over the kernel's part and the pager's */
    for (volatile size_t at = 0; at <= TOTAL; at += TOTAL / 2) {
        if (sigsetjmp(escape, 1) == 0) {
            *(volatile char *)(reserved + at) = 1;
            FAIL("no fault at %zu", at);
        }
    }
    CHECK_EQ(mprotect(reserved, TOTAL, READ_WRITE), 0);
    CHECK_EQ(madvise(reserved, TOTAL, MADV_DONTNEED), 0);
    CHECK_ZERO(reserved, TOTAL / 8);
    CHECK_EQ(munmap(reserved, GIB), 0);
    CHECK_ERRNO(msync(reserved, PAGE, MS_ASYNC) == -1, ENOMEM);
}

static void check_only_last_is_inherited(void)
{
    for (size_t i = 0; i < STEPS - 1; i++)
        CHECK_ERRNO(msync(reserved + i * STEP, PAGE, MS_ASYNC) == -1, ENOMEM);
    fill(open_part(STEPS - 1), STEP, 0);
}

/* As V8 makes them. */
static void unforked_reservation(void)
{
    reserved = reserve(GIB);
    CHECK_EQ(madvise(reserved, GIB, MADV_DONTFORK), 0);
    CHECK_EQ(madvise(reserved + TOTAL - STEP, STEP, MADV_DOFORK), 0);
    CHECK_EQ(in_child(check_only_last_is_inherited), 0);
    outgrow(open_part);
    CHECK_EQ(in_child(check_only_last_is_inherited), 0);
}

static char *map_part(size_t index)
{
    return mmap(reserved + index * STEP, STEP, READ_WRITE, ANONYMOUS | MAP_FIXED, -1, 0);
}

static void reservation_mapped_over(void)
{
    reserved = reserve(GIB);
    outgrow(map_part);
}

static char *grow_one(char *block, char *(*resize)(char *, size_t, size_t))
{
    fill(block, STEP, 0);
    for (size_t i = 1; i < STEPS; i++) {
        block = resize(block, i * STEP, (i + 1) * STEP);
        fill(block + i * STEP, STEP, i);
    }
    for (size_t i = 0; i < STEPS; i++)
        CHECK_FILLED(block + i * STEP, STEP, i);
    return block;
}

static char *by_realloc(char *block, size_t old_size, size_t size)
{
    while (old_size < size)
        CHECK(block = realloc(block, old_size += 64));
    return block;
}

static void realloc_steps(void)
{
    free(grow_one(malloc(STEP), by_realloc));
}

/* glibc enlarges a mapped block before these have used all of it. */
static void realloc_tiny_steps(void)
{
    uint64_t *words = NULL;
    for (size_t i = 0; i < TOTAL / sizeof *words; i++) {
        CHECK(words = realloc(words, (i + 1) * sizeof *words));
        words[i] = i;
    }
    for (size_t i = 0; i < TOTAL / sizeof *words; i++)
        CHECK_EQ(words[i], i);
    free(words);
}

static char *by_mremap(char *block, size_t old_size, size_t size)
{
    block = mremap(block, old_size, size, MREMAP_MAYMOVE);
    CHECK(block != MAP_FAILED);
    return block;
}

static void mremap_steps(void)
{
    grow_one(get_mapping(0), by_mremap);
}

static void reservation_moved(void)
{
    reserved = reserve(GIB);
    grow_one(open_part(0), by_mremap);
}

/* Its start is the kernel's, and the rest the pager's. */
static void mixed_mapping_moved(void)
{
    reserved = reserve(GIB);
    outgrow(open_part);
    char *const moved = by_mremap(reserved, TOTAL, 2 * TOTAL);
    for (size_t i = 0; i < STEPS; i++)
        CHECK_FILLED(moved + i * STEP, STEP, i);
    CHECK_ERRNO(mremap(reserved, PAGE, MIB, MREMAP_MAYMOVE) == MAP_FAILED, EFAULT);
}

struct node {
    struct node *next;
    char data[248];
};

static void build_list(size_t temporary_size)
{
    struct node *list = NULL;
    size_t count = 0, asleep = 0;
    for (; count < TOTAL / sizeof *list; count++) {
        void *volatile const temporary = malloc(temporary_size);
        struct node *const node = malloc(sizeof *node);
        CHECK(temporary && node);
        free(temporary);
        fill(node->data, sizeof node->data, count);
        node->next = list;
        list = node;
        asleep += asleep == count && !is_filtered();
    }
    CHECK_LE(asleep * sizeof *list, CAP / 16);
    while (list) {
        struct node *const node = list;
        CHECK_FILLED(node->data, sizeof node->data, --count);
        list = node->next;
        free(node);
    }
}

static void small_blocks(void)
{
    build_list(1);
}

static void among_pages(void)
{
    build_list(4000);
}

static void among_buffers(void)
{
    build_list(60000);
}

/* A sample taken at regular intervals would always hit the temporary one. */
static void small_blocks_among_temporaries(void)
{
    CHECK_EQ(in_child(among_pages), 0);
    CHECK_EQ(in_child(among_buffers), 0);
}

/* ---- Threads ---- */

#define WAITERS 96
#define MESSAGE 2048

struct waiter {
    size_t number;
    int ends[2];
    pthread_mutex_t mutex;
    pthread_cond_t condition;
    bool released;
    struct pollfd wanted;
    struct epoll_event event;
    char data[MESSAGE];
};

static _Atomic size_t waiting;

static void *wait_in_call(void *argument)
{
    struct waiter *const self = argument;
    const int fd = self->ends[0];
    struct iovec vector = {self->data, MESSAGE};
    self->wanted = (struct pollfd){.fd = fd, .events = POLLIN};
    self->event.events = EPOLLIN;
    waiting++;
    switch (self->number / 2 % 6) {
    case 0:
        CHECK_EQ(poll(&self->wanted, 1, -1), 1);
        break;
    case 1: {
        const int set = epoll_create1(0);
        CHECK_EQ(epoll_ctl(set, EPOLL_CTL_ADD, fd, &self->event), 0);
        CHECK_EQ(epoll_wait(set, &self->event, 1, -1), 1);
        break;
    }
    case 2:
        CHECK_EQ(pthread_mutex_lock(&self->mutex), 0);
        while (!self->released)
            CHECK_EQ(pthread_cond_wait(&self->condition, &self->mutex), 0);
        CHECK_EQ(pthread_mutex_unlock(&self->mutex), 0);
        break;
    case 3:
        CHECK_EQ(readv(fd, &vector, 1), MESSAGE);
        return NULL;
    case 4:
        CHECK_EQ(fread(self->data, 1, MESSAGE, fdopen(fd, "r")), MESSAGE);
        return NULL;
    default:
        break;
    }
    CHECK_EQ(recv(fd, self->data, MESSAGE, MSG_WAITALL), MESSAGE);
    return NULL;
}

/* Half wait on memory from malloc, and half on a reservation that they have opened. */
static void threads_in_calls(void)
{
    pthread_t threads[WAITERS];
    struct waiter *waiters[WAITERS];
    reserved = reserve(GIB);
    CHECK_EQ(mprotect(reserved, WAITERS * PAGE, READ_WRITE), 0);
    for (size_t i = 0; i < WAITERS; i++) {
        CHECK(waiters[i] = i % 2 ? calloc(1, sizeof **waiters) : (void *)(reserved + i * PAGE));
        waiters[i]->number = i;
        CHECK_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, waiters[i]->ends), 0);
        CHECK_EQ(pthread_create(&threads[i], NULL, wait_in_call, waiters[i]), 0);
    }
    while (waiting < WAITERS)
        usleep(1000);
    usleep(50000);
    CHECK(!is_filtered());
    outgrow_at_once(1);
    for (size_t i = 0; i < WAITERS; i++) {
        char message[MESSAGE];
        fill(message, MESSAGE, i);
        CHECK_EQ(pthread_mutex_lock(&waiters[i]->mutex), 0);
        waiters[i]->released = true;
        CHECK_EQ(pthread_mutex_unlock(&waiters[i]->mutex), 0);
        CHECK_EQ(pthread_cond_signal(&waiters[i]->condition), 0);
        CHECK_EQ(write(waiters[i]->ends[1], message, MESSAGE), MESSAGE);
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
        CHECK_FILLED(waiters[i]->data, MESSAGE, i);
    }
}

#define OPENERS 8

/* The data arrives by a system call, and one thread forks now and then. */
static void *open_and_fill(void *argument)
{
    const size_t piece = PAGE > 16 * KIB ? PAGE : 16 * KIB, size = TOTAL / OPENERS;
    char *const own = reserve(size);
    char source[64 * KIB];
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    for (size_t at = 0; at < size; at += piece) {
        CHECK_EQ(mprotect(own + at, piece, READ_WRITE), 0);
        fill(source, piece, at);
        CHECK_EQ(write(ends[1], source, piece), piece);
        CHECK_EQ(read(ends[0], own + at, piece), piece);
        const pid_t child = argument && at < 32 * piece ? fork() : -1;
        if (child == 0)
            _exit(mprotect(own + size - PAGE, PAGE, READ_WRITE) ||
                  memcmp(own + at, source, piece) != 0);
        CHECK(child < 0 || wait_for(child) == 0);
    }
    for (size_t at = 0; at < size; at += piece)
        CHECK_FILLED(own + at, piece, at);
    return NULL;
}

static void threads_opening_reservations(void)
{
    pthread_t threads[OPENERS];
    for (size_t i = 0; i < OPENERS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, open_and_fill, i ? NULL : threads), 0);
    for (size_t i = 0; i < OPENERS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

/* ---- Processes ---- */

static void go_on_with_reservation(void)
{
    CHECK_FILLED(reserved, STEP, 1);
    CHECK_EQ(mprotect(reserved, TOTAL, READ_WRITE), 0);
    CHECK_FILLED(reserved, STEP, 1);
    fill(reserved, TOTAL, 2);
    CHECK_FILLED(reserved, TOTAL, 2);
}

static void check_reservation(void)
{
    CHECK_FILLED(reserved, TOTAL, 2);
}

static void across_fork(void)
{
    reserved = reserve(GIB);
    fill(open_part(0), STEP, 1);
    CHECK_EQ(in_child(go_on_with_reservation), 0);
    CHECK(!is_filtered());
    go_on_with_reservation();
    CHECK_EQ(in_child(check_reservation), 0);
}

/* It starts asleep under the filter that it inherits. */
static void after_exec(void)
{
    int ends[2];
    reserved = reserve(GIB);
    fill(open_part(0), STEP, 1);
    CHECK(pipe(ends) == 0 && write(ends[1], reserved, PAGE) == (ssize_t)PAGE);
    go_on_with_reservation();
}

static void across_exec(void)
{
    outgrow_at_once(1);
    execl("/proc/self/exe", "wake_test", "after_exec", NULL);
    FAIL("exec");
}

static void behind_chroot(void)
{
    if (geteuid() != 0)
        skip("chroot needs root");
    char *const first = malloc(MIB);
    fill(first, MIB, 1);
    CHECK(mkdir("jail", 0700) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    outgrow_at_once(2);
    CHECK_FILLED(first, MIB, 1);
    free(first);
}

#define WORKERS 100
#define WORKER_BYTES (4 * MIB)

/* Tells the parent how much it had asleep, and waits for the others. */
static void worker(void)
{
    char *parts[WORKER_BYTES / STEP];
    size_t asleep = 0;
    for (size_t i = 0; i < WORKER_BYTES / STEP; i++) {
        CHECK(parts[i] = malloc(STEP));
        fill(parts[i], STEP, i);
        asleep += is_filtered() ? 0 : STEP;
    }
    CHECK_EQ(write(STDOUT_FILENO, &asleep, sizeof asleep), sizeof asleep);
    CHECK_EQ(close(STDOUT_FILENO), 0);
    CHECK_EQ(read(STDIN_FILENO, &asleep, 1), 0);
    for (size_t i = 0; i < WORKER_BYTES / STEP; i++) {
        CHECK_FILLED(parts[i], STEP, i);
        free(parts[i]);
    }
}

/* Each alone would fit the pool, and together they need twice the cap. */
static void hundred_workers(void)
{
    const size_t cap = 192 * MIB;
    pid_t workers[WORKERS];
    int input[2], output[2];
    CHECK(pipe(input) == 0 && pipe(output) == 0);
    for (size_t i = 0; i < WORKERS; i++) {
        if ((workers[i] = fork()) != 0)
            continue;
        CHECK(dup2(input[0], STDIN_FILENO) >= 0 && dup2(output[1], STDOUT_FILENO) >= 0);
        CHECK(close(input[1]) == 0 && close(output[1]) == 0);
        _exit(execl("/proc/self/exe", "wake_test", "worker", NULL));
    }
    CHECK_EQ(close(output[1]), 0);
    size_t pooled = 0;
    for (size_t i = 0, asleep = 0; i < WORKERS; i++) {
        CHECK_EQ(read(output[0], &asleep, sizeof asleep), sizeof asleep);
        pooled += asleep > STEP ? asleep : 0; /* one step is any process's */
    }
    CHECK_LE(pooled, cap / 16);
    CHECK_EQ(close(input[1]), 0);
    for (size_t i = 0; i < WORKERS; i++)
        CHECK_EQ(wait_for(workers[i]), 0);
}

RUN_CASES(CASE(large_blocks), CASE(small_blocks), CASE(small_blocks_among_temporaries),
          CASE(realloc_steps), CASE(realloc_tiny_steps), CASE(mappings), CASE(mremap_steps),
          CASE(reservation_opened), CASE(unforked_reservation), CASE(reservation_mapped_over),
          CASE(reservation_moved), CASE(mixed_mapping_moved), CASE(threads_in_calls),
          CASE(threads_opening_reservations), CASE(across_fork), CASE(across_exec),
          CASE(after_exec), CASE(behind_chroot), CASE(hundred_workers), CASE(worker))
