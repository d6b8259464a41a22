/* On a busy machine the helper thread may stop anywhere while the program goes on. With memory to
 * spare, that must not cost the program a page. */
#include <sys/syscall.h>
#include <unistd.h>

#include "api/observe.h"
#include "budget/account.h"
#include "budget/budget.h"
#include "inject/inject.h"
#include "os/os.h"
#include "service/service.h"

#define PAGES_IN_MIB (MIB / PAGE)
#define FIRST_PAGES (5 * PAGES_IN_MIB) /* of an allowance that has doubled to 8 MiB */

static _Atomic bool stalled;
static const struct budget_pager *pager;

static void stall_helper_once(void)
{
    if (gettid() != getpid() && !stalled) {
        stalled = true;
        os_sleep_ns(300 * NS_PER_MS);
    }
}

static long stall_in_a_read(struct call *call)
{
    if (call->number == SYS_pread64)
        stall_helper_once();
    return inject_pass(call);
}

static void stall_before_setting(uint64_t bytes)
{
    if (bytes < pager->allowance())
        stall_helper_once();
    pager->set_allowance(bytes);
}

static void stall_while_looking(void)
{
    inject_hook = stall_in_a_read;
}

static void stall_while_trimming(void)
{
    static struct budget_pager slow;
    pager = account.pager;
    slow = *pager;
    slow.set_allowance = stall_before_setting;
    account.pager = &slow;
}

static void fill_past_the_helper(void (*arrange_stall)(void), size_t pages)
{
    uint8_t *const region = alloc_pages(pages);
    arrange_stall();
    fill_pages(region, 0, FIRST_PAGES, 1);
    for (; !stalled; usleep(5000)) /* it trims only after a quiet spell */
        service_wake();
    fill_pages(region, 0, pages, 1);
    usleep(500000);
    CHECK_EQ(resident_pages(region, pages * PAGE), pages);
}

static void grows_while_it_looks(void)
{
    fill_past_the_helper(stall_while_looking, 12 * PAGES_IN_MIB);
}

static void grows_while_it_trims(void)
{
    fill_past_the_helper(stall_while_trimming, 12 * PAGES_IN_MIB);
}

static void fills_what_it_trims(void)
{
    fill_past_the_helper(stall_while_trimming, 7 * PAGES_IN_MIB);
}

RUN_CASES(CASE(grows_while_it_looks), CASE(grows_while_it_trims), CASE(fills_what_it_trims))
