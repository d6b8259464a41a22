/* Built with ThreadSanitizer, which reserves the library's addresses. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "support/support.h"

static _Atomic int turn;
static volatile int shared;

/* The threads take turns without synchronising, and the second gets the address of the first. That
 * is no race only if the sanitizer has seen the mapping go. */
static void *work(void *counter)
{
    static _Atomic int tickets;
    const int ticket = atomic_fetch_add_explicit(&tickets, 1, memory_order_relaxed);
    while (atomic_load_explicit(&turn, memory_order_relaxed) != ticket + 1)
        usleep(1000);
    char *const map = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *(volatile char *)map = 1;
    CHECK_EQ(munmap(map, MIB), 0);
    if (counter)
        ++*(volatile int *)counter;
    atomic_fetch_add_explicit(&turn, 1, memory_order_relaxed);
    return NULL;
}

static void run_two(void *counter)
{
    char *const block = malloc(8 * MIB);
    fill(block, 8 * MIB, 1);
    pthread_t threads[2];
    for (size_t i = 0; i < 2; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, work, counter), 0);
    atomic_store_explicit(&turn, 1, memory_order_relaxed);
    for (size_t i = 0; i < 2; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    CHECK_FILLED(block, 8 * MIB, 1);
    free(block);
}

static void clean(void)
{
    run_two(NULL);
}

static void racy(void)
{
    run_two((void *)&shared);
}

RUN_CASES(CASE(clean), CASE(racy))
