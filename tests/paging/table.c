#include "paging/table.h"

#include <pthread.h>
#include <unistd.h>

#define MOST_PAGES (256 * MIB / (4 * KIB))

uint8_t *table;
size_t table_pages;

static uint32_t counts[VISITORS][MOST_PAGES];
static uint64_t randoms[VISITORS] = {1, 2, 3, 4};
static _Atomic bool stop;

static volatile uint64_t *words_of(size_t page)
{
    return (volatile uint64_t *)(table + page * PAGE);
}

static uint64_t seal_of(size_t page)
{
    return ~(uint64_t)page;
}

/* The seal comes last, where a page that is half filled would lack it. */
void table_fill(void *memory, size_t pages)
{
    CHECK(memory && pages <= MOST_PAGES);
    table = memory;
    table_pages = pages;
    for (size_t page = 0; page < pages; page++) {
        fill(table + page * PAGE + COUNTER_BYTES, PAGE - COUNTER_BYTES - sizeof(uint64_t), page);
        words_of(page)[PAGE / sizeof(uint64_t) - 1] = seal_of(page);
    }
}

void table_visit(unsigned visitor, size_t page, bool write)
{
    volatile uint64_t *const words = words_of(page);
    /* Half of the writes are the first touch, and the others follow a read. */
    if (write && page % 2 == 0)
        CHECK_EQ(__atomic_fetch_add(&words[visitor], 1, __ATOMIC_RELAXED), counts[visitor][page]++);
    CHECK_EQ(words[PAGE / sizeof *words - 1], seal_of(page));
    CHECK_EQ(words[visitor], counts[visitor][page]);
    if (write && page % 2 != 0)
        words[visitor] = ++counts[visitor][page];
}

void table_scatter(unsigned visitor, size_t visits, bool write)
{
    for (; visits > 0; visits--)
        table_visit(visitor, random_next(&randoms[visitor]) % table_pages, write);
}

/* It stays on each page for a while, so as to be there when another thread takes that away. */
static void *hammer(void *argument)
{
    const unsigned visitor = (unsigned)(uintptr_t)argument;
    while (!stop) {
        const size_t page = random_next(&randoms[visitor]) % table_pages;
        for (unsigned i = 0; i < 1U << (4 * visitor); i++)
            table_visit(visitor, page, true);
    }
    return NULL;
}

void table_hammer(void (*meanwhile)(void))
{
    pthread_t threads[VISITORS];
    stop = false;
    for (uintptr_t i = 1; i < VISITORS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, hammer, (void *)i), 0);
    meanwhile();
    stop = true;
    for (size_t i = 1; i < VISITORS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

void table_check(size_t first, size_t count)
{
    for (size_t page = first; page < first + count; page++) {
        for (unsigned visitor = 0; visitor < VISITORS; visitor++)
            table_visit(visitor, page, false);
        CHECK_FILLED(table + page * PAGE + COUNTER_BYTES, PAGE - COUNTER_BYTES - sizeof(uint64_t),
                     page);
    }
}

void table_fork(size_t visits)
{
    int ends[2];
    char byte = 0;
    CHECK_EQ(pipe(ends), 0);
    const pid_t child = fork();
    if (child == 0)
        CHECK(close(ends[1]) == 0 && read(ends[0], &byte, 1) == 1);
    table_scatter(child == 0, visits, true);
    if (child != 0)
        CHECK(write(ends[1], &byte, 1) == 1 && wait_for(child) == 0);
    table_check(0, table_pages);
    if (child == 0)
        _exit(0);
    CHECK(close(ends[0]) == 0 && close(ends[1]) == 0);
}
