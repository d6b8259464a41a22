/* The slot allocator, and the checksum of what goes into a slot. */
#include <string.h>
#include <unistd.h>

#include "base/environment.h"
#include "os/cpu.h"
#include "os/os.h"
#include "stats/stats.h"
#include "store/disk/slots.h"
#include "support/support.h"

#define OWNERS 2000

static slot_t slots[OWNERS];

static void start(enum mode mode)
{
    CHECK(environment_load(false));
    config_set_mode(mode);
    stats->peak_managed_bytes = OWNERS * PAGE;
}

static void check_no_slot_is_shared(void)
{
    bool taken[OWNERS + 1] = {false};
    uint64_t count = 0;
    for (const slot_t *slot = slots; slot < slots + OWNERS; slot++) {
        CHECK_LE(*slot, OWNERS);
        CHECK(*slot == NO_SLOT || !taken[*slot]);
        taken[*slot] = true;
        count += *slot != NO_SLOT;
    }
    for (slot_t slot = 1; slot <= OWNERS; slot++)
        CHECK_EQ(slots_is_taken(slot), taken[slot]);
    CHECK_EQ(slots_in_use(), count);
}

static void churn(enum mode mode)
{
    uint64_t seed = 1;
    uint64_t peak = 0;
    start(mode);
    for (int step = 0; step < 2000; step++) {
        const uint32_t count = 1 + (uint32_t)(random_next(&seed) % 100);
        slot_t *const run = slots + random_next(&seed) % (OWNERS - count + 1);
        const uint64_t action = random_next(&seed) % 4;
        const slot_t first = *run;
        if (action == 0)
            slots_release(run, count);
        else
            CHECK_EQ(slots_assign(run, count, action == 1 ? SLOTS_REGROUPED : SLOTS_IN_PLACE), 0);
        for (uint32_t i = 0; i < count; i++)
            CHECK_EQ(run[i] == NO_SLOT, action == 0);
        CHECK(action < 2 || first == NO_SLOT || *run == first);
        check_no_slot_is_shared();
        peak = MAX(peak, slots_in_use());
        CHECK(mode == MODE_FAST || stats->swap_file_bytes == peak * PAGE);
    }
}

static void exact_churn(void)
{
    churn(MODE_EXACT);
}

static void fast_churn(void)
{
    churn(MODE_FAST);
}

static void stops_at_the_limit(void)
{
    start(MODE_FAST);
    config.max_swap = 10 * PAGE;
    CHECK_EQ(slots_assign(slots, 12, SLOTS_IN_PLACE), -EDQUOT);
    CHECK(slots[9] != NO_SLOT && slots[10] == NO_SLOT && slots[11] == NO_SLOT);
    slots_release(slots, 2);
    CHECK_EQ(slots_assign(slots + 2, 10, SLOTS_IN_PLACE), 0);
    check_no_slot_is_shared();
}

static void frozen_while_a_child_lives(void)
{
    int ends[2];
    char byte;
    start(MODE_EXACT);
    CHECK(slots_assign(slots, 10, SLOTS_IN_PLACE) == 0 && pipe(ends) == 0);
    slots_before_fork();
    fd_before_fork();
    const pid_t child =
        (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0); /* without the pager's own handlers */
    fd_after_fork(child == 0);
    slots_after_fork(child == 0);
    /* The child's lease ends as it gives up the last inherited slot, so the parent goes first. */
    CHECK(child != 0 || read(ends[0], &byte, 1) == 1);
    CHECK_EQ(slots_assign(slots, 10, SLOTS_IN_PLACE), 0);
    for (int i = 0; i < 10; i++)
        CHECK_GE(slots[i], 11);
    if (child == 0)
        _exit(0);
    CHECK(write(ends[1], "", 1) == 1 && wait_for(child) == 0);
    CHECK_EQ(slots_assign(slots + 10, 10, SLOTS_IN_PLACE), 0);
    for (int i = 10; i < 20; i++)
        CHECK_LE(slots[i], 10);
}

static void checksums_agree(void)
{
    uint32_t sums[19]; /* not a multiple of any group size */
    static _Alignas(4096) uint8_t pages[COUNT_OF(sums) * LARGEST_PAGE];
    CHECK_EQ(cpu_checksum_portable("123456789", 9), 0xe3069283); /* CRC32C's check value */
    fill(pages, sizeof pages, 1);
    for (enum checksum_method method = CHECKSUM_PORTABLE; method <= cpu_checksum_best(); method++) {
        memset(sums, 0, sizeof sums);
        cpu_checksum_by(method, pages, COUNT_OF(sums), sums);
        for (size_t i = 0; i < COUNT_OF(sums); i++)
            CHECK_EQ(sums[i], cpu_checksum_portable(pages + i * PAGE, PAGE));
    }
}

RUN_CASES(CASE(checksums_agree), CASE(exact_churn), CASE(fast_churn), CASE(stops_at_the_limit),
          CASE(frozen_while_a_child_lives))
