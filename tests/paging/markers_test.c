/* Guard markers in the mprotect engine, whose thread takes short cuts while it is alone. */
#include <pthread.h>
#include <sched.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>

#include "paging/table.h"
#include "userswap.h"

#define SMALL_PAGES ((size_t)96)

static void start(size_t lorm_pages, size_t pages)
{
    if (!has_markers())
        skip("the kernel has no guard markers");
    userswap_set_size(lorm_pages * PAGE);
    table_fill(userswap_alloc(pages * PAGE), pages);
}

static size_t resident_runs(void)
{
    static uint8_t flags[256 * MIB / (4 * KIB)];
    CHECK_EQ(mincore(table, table_pages * PAGE, flags), 0);
    size_t runs = 0;
    for (size_t page = 1; page < table_pages; page++)
        runs += (flags[page] & 1) && !(flags[page - 1] & 1);
    return runs;
}

/* Without markers each run would take two mappings. */
static void scatter_beyond_the_limit(bool write)
{
    const size_t left = 1000, lorm_pages = 4096;
    start(lorm_pages, 4 * lorm_pages);
    take_mappings(left);
    table_scatter(0, 2 * lorm_pages, write);
    CHECK_GE(resident_runs(), 2 * left);
    CHECK_GE(resident_pages(table, table_pages * PAGE), lorm_pages * 3 / 4);
    CHECK_LE(resident_pages(table, table_pages * PAGE), lorm_pages);
    CHECK_LE(mappings_in(table, table_pages * PAGE), write ? left / 2 : left);
    table_check(0, table_pages);
}

static void scattered_reads_stay(void)
{
    scatter_beyond_the_limit(false);
}

static void scattered_writes_stay(void)
{
    scatter_beyond_the_limit(true);
}

static void scatter(void)
{
    table_scatter(0, 1500, true);
}

static void threads_come_and_go(void)
{
    start(SMALL_PAGES / 3, SMALL_PAGES);
    for (int round = 0; round < 2; round++) {
        scatter();
        table_hammer(scatter);
        table_fork(500);
    }
    CHECK_LE(resident_pages(table, table_pages * PAGE), SMALL_PAGES / 3);
}

static void hammer_and_check(void)
{
    table_hammer(scatter);
    table_check(0, table_pages);
}

static void threads_in_a_child(void)
{
    start(SMALL_PAGES / 3, SMALL_PAGES);
    scatter();
    CHECK_EQ(in_child(hammer_and_check), 0);
}

static _Atomic bool sibling_stops;
static _Atomic unsigned sibling_rounds;

static int be_sibling(void *unused)
{
    (void)unused;
    for (; !sibling_stops; sibling_rounds++)
        table_visit(1, 0, true);
    return 0;
}

static void *lend_thread_block(void *block)
{
    *(void **)block = (void *)pthread_self();
    return NULL;
}

/* It is no thread, so /proc does not count it. Its thread-local variables are those of one that has
 * ended, and whose stack glibc keeps for the next. */
static void sibling_shares_memory(void)
{
    static _Alignas(16) char stack[256 * KIB];
    start(SMALL_PAGES / 3, SMALL_PAGES);
    pthread_t ended;
    void *block = NULL;
    CHECK_EQ(pthread_create(&ended, NULL, lend_thread_block, &block), 0);
    CHECK_EQ(pthread_join(ended, NULL), 0);
    scatter();
    const pid_t sibling = clone(be_sibling, stack + sizeof stack,
                                CLONE_VM | CLONE_FILES | CLONE_SETTLS | SIGCHLD, NULL, NULL, block);
    for (int round = 0; round < 4 || sibling_rounds == 0; round++)
        scatter();
    sibling_stops = true;
    CHECK_EQ(wait_for(sibling), 0);
    table_check(0, table_pages);
}

static sigjmp_buf escape;

static void leave_with_code(int signal, siginfo_t *info, void *context)
{
    (void)signal;
    (void)context;
    siglongjmp(escape, info->si_code);
}

static int code_of_write(size_t page)
{
    const int code = sigsetjmp(escape, 1);
    if (code == 0)
        table_visit(0, page, true);
    return code;
}

static void own_faults_keep_their_code(void)
{
    start(SMALL_PAGES / 3, 1);
    void *const memory =
        mmap(NULL, 4 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    table_fill(memory, SMALL_PAGES);
    scatter();
    CHECK_LE(resident_pages(table, SMALL_PAGES * PAGE), SMALL_PAGES / 3);
    const struct sigaction action = {.sa_sigaction = leave_with_code, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 &&
          mprotect(table, SMALL_PAGES * PAGE, PROT_NONE) == 0);
    for (size_t page = 1; page < SMALL_PAGES; page += 2)
        CHECK_EQ(code_of_write(page), SEGV_ACCERR);
    CHECK_EQ(mprotect(table, SMALL_PAGES * PAGE, PROT_READ | PROT_WRITE), 0);
    table_check(0, SMALL_PAGES);
    CHECK_EQ(munmap(table, 4 * MIB), 0);
    CHECK_EQ(code_of_write(1), SEGV_MAPERR);
}

RUN_CASES(CASE(scattered_reads_stay), CASE(scattered_writes_stay), CASE(threads_come_and_go),
          CASE(threads_in_a_child), CASE(sibling_shares_memory), CASE(own_faults_keep_their_code))
