/* What the rest of a statically linked program does to the process around its regions. */
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/observe.h"
#include "pager/pager.h"

#define SPARE_MAPPINGS ((size_t)10000)

static void use_up_mappings(void)
{
    const size_t limit = proc_number("/proc/sys/vm/max_map_count", "");
    if (limit < 2 * SPARE_MAPPINGS || limit > 100000)
        skip("vm.max_map_count is far from its usual value");
    const size_t pages = limit - SPARE_MAPPINGS;
    char *block = mmap(NULL, pages * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(block != MAP_FAILED);
    for (size_t page = 0; page < pages; page += 2)
        CHECK_EQ(mprotect(block + page * PAGE, PAGE, PROT_READ), 0);
}

/* The first eviction closes every page in one piece, and each reference then cuts that up. */
static void scattered_references(void)
{
    const size_t pages = SPARE_MAPPINGS * 5 / 4;
    use_up_mappings();
    CHECK_EQ(userswap_set_policy("clock"), 0);
    userswap_set_size((pages - 1) * PAGE);
    uint8_t *region = alloc_pages(pages);
    fill_pages(region, 0, pages, 1);
    for (size_t page = pages - 2; page > 1000; page -= 2)
        check_pages(region, page, 1, 1);
    check_pages(region, 0, pages, 1);
    CHECK_EQ(current_stats().over_limit_bytes, 0);
}

static void take_every_mapping(void)
{
    char *block =
        mmap(NULL, 4 * SPARE_MAPPINGS * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(block != MAP_FAILED);
    for (size_t page = 0; mprotect(block + page * PAGE, PAGE, PROT_READ) == 0; page += 2)
        CHECK_LE(page, 2 * SPARE_MAPPINGS);
    CHECK_EQ(errno, ENOMEM);
}

/* The program does so after the pager has last counted them, and then touches hidden pages. */
static void no_mapping_left(void)
{
    const size_t pages = 1000;
    use_up_mappings();
    CHECK_EQ(userswap_set_policy("clock"), 0);
    userswap_set_size((pages - 1) * PAGE);
    uint8_t *region = alloc_pages(pages);
    fill_pages(region, 0, pages, 1);
    for (size_t page = pages - 2; page > pages / 2; page -= 2)
        check_pages(region, page, 1, 1);
    take_every_mapping();
    for (size_t page = pages / 2; page > pages / 2 - 20; page -= 2)
        check_pages(region, page, 1, 1);
    check_pages(region, 0, pages, 1);
}

/* No eviction can free one, since the resident pages lie together. */
static void no_mapping_to_free(void)
{
    const size_t pages = 1000;
    use_up_mappings();
    userswap_set_size(8 * PAGE);
    uint8_t *region = alloc_pages(pages);
    fill_pages(region, 0, pages, 1);
    userswap_set_size(pages * PAGE);
    take_every_mapping();
    for (size_t page = 0; page < pages; page += 37)
        check_pages(region, page, 1, 1);
    check_pages(region, 0, pages, 1);
    _exit(0); /* LeakSanitizer would need a mapping */
}

static uint8_t *shared_by_handlers;

static void check_region(void)
{
    check_pages(shared_by_handlers, 0, 8, 1);
}

static void earlier_fork_handlers(void)
{
    CHECK_EQ(pthread_atfork(check_region, check_region, check_region), 0);
    userswap_set_size(2 * PAGE);
    shared_by_handlers = alloc_pages(8);
    fill_pages(shared_by_handlers, 0, 8, 1);
    CHECK_EQ(in_child(check_region), 0);
}

static uint8_t *pinned; /* the one page of a mapped file */

static int map_pinned_file(void)
{
    const int fd = make_file("data", PAGE, 1);
    pinned = userswap_map(fd, PAGE);
    CHECK(pinned && userswap_pin(pinned, PAGE) == 0);
    return fd;
}

/* Another thread can unpin after mapped files were written back and before the kernel copies. The
 * page is then still dirty. */
static pid_t fork_and_unpin(void)
{
    pager_before_fork();
    CHECK(pager_unpin(pinned, PAGE));
    const pid_t child = fork();
    pager_after_fork(child == 0);
    return child;
}

static void unpinned_during_fork(void)
{
    const int fd = map_pinned_file();
    check_child_spares_file(fd, pinned, 1, fork_and_unpin);
}

static void do_nothing(void)
{
}

static void pinned_file_is_not_inherited(void)
{
    map_pinned_file();
    CHECK_EQ(pager_set_trait(pinned, PAGE, TRAIT_DONTFORK, true), 0);
    CHECK_EQ(in_child(do_nothing), 0);
}

static void pinned_closed_page_is_saved(void)
{
    const int fd = map_pinned_file();
    fill_pages(pinned, 0, 1, 100);
    CHECK_EQ(pager_protect(pinned, PAGE, PROT_NONE), 0);
    CHECK_EQ(userswap_sync(pinned), 0);
    check_file_pages(fd, 0, 1, 100);
}

/* Only the first page of any file can be written back for this fork. */
static pid_t fork_under_size_limit(void)
{
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_FSIZE, &limit), 0);
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &(struct rlimit){PAGE, limit.rlim_max}), 0);
    const pid_t child = fork();
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &limit), 0);
    return child;
}

static void failing_file_spares_the_others(void)
{
    const int fd = map_pinned_file();
    uint8_t *large = userswap_map(make_file("large", 2 * PAGE, 1), 2 * PAGE);
    CHECK(large);
    fill_pages(large, 1, 1, 100);
    check_child_spares_file(fd, pinned, 1, fork_under_size_limit);
}

/* At `exit`, LeakSanitizer would complain of the parent's other thread. */
static void check_region_and_leave(void)
{
    check_region();
    _exit(0);
}

static void *fork_without_userfaultfd(void *unused)
{
    refuse_call(SYS_userfaultfd, EPERM);
    CHECK_EQ(in_child(check_region_and_leave), 0);
    return unused;
}

static void child_changes_engine_on_managed_stack(void)
{
    pthread_attr_t attributes;
    pthread_t thread;
    userswap_set_size(2 * PAGE);
    shared_by_handlers = alloc_pages(8);
    fill_pages(shared_by_handlers, 0, 8, 1);
    CHECK_LE(resident_pages(shared_by_handlers, 8 * PAGE), 2);
    uint8_t *stack = alloc_pages(MIB / PAGE);
    CHECK_EQ(pager_set_trait(stack, MIB, TRAIT_STACK, true), 0);
    CHECK(pthread_attr_init(&attributes) == 0 &&
          pthread_attr_setstack(&attributes, stack, MIB) == 0);
    CHECK_EQ(pthread_create(&thread, &attributes, fork_without_userfaultfd, NULL), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

/* As the guard pins a path, whose length it does not know. */
static void pin_past_the_end(void)
{
    userswap_set_size(2 * PAGE);
    uint8_t *first = alloc_pages(2 * MIB / PAGE);
    pager_pin(first + 2 * MIB - 1, PAGE, ACCESS_READ);
    uint8_t *second = alloc_pages(8);
    CHECK_EQ(second, first + 2 * MIB);
    CHECK_EQ(userswap_pin(second, PAGE), 0);
    pager_unpin(first + 2 * MIB - 1, PAGE);
    fill_pages(second, 1, 7, 1);
    CHECK_EQ(resident_pages(second, PAGE), 1);
}

RUN_CASES(CASE(scattered_references), CASE(no_mapping_left), CASE(no_mapping_to_free),
          CASE(pin_past_the_end), CASE(earlier_fork_handlers), CASE(unpinned_during_fork),
          CASE(pinned_file_is_not_inherited), CASE(pinned_closed_page_is_saved),
          CASE(failing_file_spares_the_others), CASE(child_changes_engine_on_managed_stack))
