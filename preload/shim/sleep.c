#include "shim/sleep.h"

#include <stdatomic.h>

#include "base/config.h"
#include "budget/unpaged.h"
#include "shim/meter.h"
#include "shim/symbols.h"
#include "signal/trap.h"

/* Less than waking would cost, so any process may have it without asking. */
#define FREE_BYTES ((uint64_t)256 << 10)

_Atomic bool sleep_lasts;
static bool begun;
static _Atomic uint64_t admitted;
static _Atomic uint64_t granted = FREE_BYTES;

/* A program that links the API may yet choose a LORM for all that it has. */
void sleep_begin(void)
{
    sleep_lasts = begun = config.lorm_kind == LORM_AUTO && config.engine == ENGINE_AUTO &&
                          !config.trace && !config.working_set_ns &&
                          !symbols_is_needed("libuserswap.so");
}

bool sleep_has_begun(void)
{
    return begun;
}

static uint64_t held(void)
{
    return meter_bytes() + admitted;
}

void sleep_end(void)
{
    if (atomic_exchange(&sleep_lasts, false))
        unpaged_settle(held());
}

/* A vfork child would take a seat in its parent's name, and cannot start the pager anyway. */
__attribute__((noinline)) static bool ask_for_more(void)
{
    if (trap_on_loan())
        return true;
    const os_sigset mask = os_block_signals();
    meter_correct();
    const struct unpaged_grant grant = unpaged_stake(held());
    os_set_signal_mask(mask);
    if (grant.bytes == 0)
        return false;
    meter_expect(grant.quota);
    granted = grant.bytes;
    return true;
}

static bool fits(void)
{
    return (held() <= granted || ask_for_more()) && unpaged_note(held());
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

/* It has no seat, and asks for all that it holds once it grows: a write makes a page its own. */
void sleep_after_fork(void)
{
    granted = held() + FREE_BYTES;
}
