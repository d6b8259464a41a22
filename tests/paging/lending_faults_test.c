/* Lending on a disk that fails or is not local. */
#include <linux/magic.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "inject/inject.h"
#include "pager/lend.h"
#include "pager/pager.h"
#include "paging/table.h"
#include "userswap.h"

#define PAGES (32 * MIB / PAGE)

static _Atomic long failing_call;
static _Atomic bool is_remote, is_full;

static long distort(struct call *call)
{
    long once = call->number;
    if (once != 0 && atomic_compare_exchange_strong(&failing_call, &once, 0))
        return -EIO;
    if (is_full && call->number == SYS_fallocate)
        return -ENOSPC;
    if (is_full && inject_is_transfer(call, true))
        return inject_fail_transfer(call, ENOSPC);
    const long result = inject_pass(call);
    if (is_remote && call->number == SYS_statfs)
        ((struct statfs *)call->args[1])->f_type = NFS_SUPER_MAGIC;
    return result;
}

static size_t lent_pages(void)
{
    return shared_pages_in(table, PAGES * PAGE);
}

static void start(void)
{
    inject_hook = distort;
    pager_trust_guard();
    table_fill(userswap_alloc(PAGES * PAGE), PAGES);
    pager_set_allowance(PAGE); /* evicts it all, and leaves the LORM automatic */
    lend_about(0);             /* as when mappings have run out */
}

static void start_lending(void)
{
    start();
    table_scatter(0, 4000, true);
    CHECK_GE(lent_pages(), PAGES / 4);
}

/* NFS does not write a mapped page's changes out before a direct read of it. */
static void remote_disk_lends_nothing(void)
{
    is_remote = true;
    start();
    table_scatter(0, 4000, true);
    CHECK_EQ(lent_pages(), 0);
    table_check(0, PAGES);
}

static void full_disk_loses_nothing(void)
{
    start();
    is_full = true;
    table_scatter(0, 400, true);
    is_full = false;
    table_check(0, PAGES);
    pager_set_allowance(PAGE);
    for (int round = 0; lent_pages() == 0; round++) {
        CHECK_LE(round, 20);
        table_scatter(0, 1000, true);
    }
    is_full = true;
    table_scatter(0, 200, true);
    table_check(0, PAGES);
}

static void lost_write_is_fatal(void)
{
    start_lending();
    failing_call = SYS_msync;
    sleep(20);
    _exit(0);
}

/* The kernel reports it once, to whichever call waits for the file first. */
static void lost_write_is_not_swallowed(void)
{
    start_lending();
    failing_call = SYS_sync_file_range;
    while (failing_call) {
        fill(userswap_alloc(16 * MIB), 16 * MIB, 1);
        pager_set_allowance(PAGE);
    }
}

static void fixing_the_lorm_recalls(void)
{
    start_lending();
    userswap_set_size(MIB);
    CHECK_LE(resident_pages(table, PAGES * PAGE), MIB / PAGE);
    table_check(0, PAGES);
}

RUN_CASES(CASE(remote_disk_lends_nothing), CASE(full_disk_loses_nothing), CASE(lost_write_is_fatal),
          CASE(lost_write_is_not_swallowed), CASE(fixing_the_lorm_recalls))
