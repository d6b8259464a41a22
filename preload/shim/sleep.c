#include "shim/sleep.h"

#include <stdatomic.h>
#include <sys/resource.h>

#include "base/config.h"
#include "budget/unpaged.h"
#include "shim/meter.h"
#include "shim/symbols.h"
#include "signal/trap.h"

#define TRIFLES_IN_QUOTA 32

/* A shell forks often while it is still small, where a pool of workers loads its data first. With
 * memory in the arena, each of a shell's children would have to take a seat to claim its copy. */
#define FORKS_OF_A_SHELL 8

_Atomic bool sleep_lasts;
_Atomic bool sleep_on_trial;
_Atomic size_t sleep_light_end;
static _Atomic uint64_t share = UNPAGED_FREE_BYTES; /* for glibc to serve */
static _Atomic uint64_t shell_share = UNPAGED_FREE_BYTES;
static _Atomic unsigned small_forks;
static bool begun;
static _Atomic uint64_t admitted;
static uint64_t copied;            /* on trial: what it held at the fork */
static _Atomic uint64_t unwritten; /* and how much of that it cannot have made its own yet */
static _Atomic uint64_t granted = UNPAGED_FREE_BYTES;

/* A program that links the API may yet choose a LORM for all that it has. */
void sleep_begin(void)
{
    sleep_lasts = begun = config.lorm_kind == LORM_AUTO && config.engine == ENGINE_AUTO &&
                          !config.trace && !config.working_set_ns &&
                          !symbols_is_needed("libuserswap.so");
    sleep_light_end = begun ? share / 2 : 0;
}

bool sleep_has_begun(void)
{
    return begun;
}

uint64_t sleep_held(void)
{
    const uint64_t all = meter_bytes() + admitted;
    return all - MIN(all, unwritten);
}

void sleep_end(void)
{
    sleep_light_end = 0;
    if (atomic_exchange(&sleep_lasts, false))
        unpaged_settle(sleep_held());
}

/* A vfork child would take a seat in its parent's name, and cannot start the pager anyway. */
__attribute__((noinline)) static bool ask_for_more(void)
{
    if (trap_on_loan())
        return true;
    const os_sigset mask = os_block_signals();
    meter_correct();
    const struct unpaged_grant grant = unpaged_stake(MAX(sleep_held(), UNPAGED_FREE_BYTES + 1));
    os_set_signal_mask(mask);
    if (grant.bytes == 0)
        return false;
    shell_share = grant.shell_share;
    share = small_forks < FORKS_OF_A_SHELL ? grant.share : grant.shell_share;
    meter_expect(share);
    granted = grant.bytes;
    return true;
}

static bool fits(void)
{
    const bool result = (sleep_held() <= granted || ask_for_more()) && unpaged_note(sleep_held());
    sleep_light_end = sleep_lasts && meter_bytes() < share ? share / 2 : 0;
    return result;
}

bool sleep_goes_on(void)
{
    if (sleep_lasts && !fits())
        sleep_end();
    return sleep_lasts;
}

bool sleep_admit(size_t size)
{
    if (!sleep_lasts || size > ARENA_BYTES)
        return false;
    admitted += size;
    if (fits())
        return true;
    admitted -= size;
    sleep_end();
    return false;
}

void sleep_dismiss(size_t size)
{
    admitted -= size;
}

/* The share is not known until the quota has been asked for. */
bool sleep_outgrows_glibc(size_t size)
{
    if (!sleep_lasts || meter_bytes() + MIN(size, ARENA_BYTES) <= share)
        return false;
    if (granted == UNPAGED_FREE_BYTES && !ask_for_more())
        sleep_end();
    return sleep_lasts && meter_bytes() + MIN(size, ARENA_BYTES) > share;
}

bool sleep_can_spare(size_t size)
{
    if (!sleep_lasts || trap_on_loan() || small_forks >= FORKS_OF_A_SHELL)
        return false;
    const os_sigset mask = os_block_signals();
    const struct unpaged_grant grant = unpaged_stake(sleep_held() + size);
    os_set_signal_mask(mask);
    return grant.bytes != 0 && size <= grant.quota / TRIFLES_IN_QUOTA;
}

void sleep_note_small_fork(void)
{
    if (small_forks < FORKS_OF_A_SHELL && ++small_forks == FORKS_OF_A_SHELL)
        share = shell_share;
}

/* It has no seat, and asks for all that it holds once it grows: a write makes a page its own. */
void sleep_after_fork(void)
{
    sleep_on_trial = false;
    unwritten = 0;
    granted = sleep_held() + UNPAGED_FREE_BYTES;
}

bool sleep_covers_copy(bool may_try)
{
    granted = 0;
    if (sleep_lasts && fits())
        return true;
    sleep_on_trial = sleep_lasts && may_try && unpaged_begin_trial();
    if (sleep_on_trial) {
        unwritten = copied = sleep_held();
        granted = UNPAGED_FREE_BYTES;
    } else {
        sleep_end();
    }
    return sleep_on_trial;
}

/* A child's count of faults starts at the fork. */
static uint64_t most_written(void)
{
    struct rusage usage = {0};
    if (os_call(SYS_getrusage, RUSAGE_SELF, &usage) != 0 || usage.ru_minflt == 0)
        return UINT64_MAX; /* gVisor does not count */
    return (uint64_t)(usage.ru_minflt + usage.ru_majflt) * PAGE_BYTES;
}

bool sleep_extend_trial(bool last)
{
    unwritten = last ? 0 : copied - MIN(copied, most_written());
    if (sleep_goes_on() && unwritten != 0)
        return true;
    sleep_on_trial = false;
    unwritten = 0;
    if (!sleep_lasts)
        unpaged_settle(sleep_held());
    return false;
}

void sleep_hand_over(size_t size)
{
    admitted -= MIN(size, admitted);
    unpaged_settle(sleep_held());
}
