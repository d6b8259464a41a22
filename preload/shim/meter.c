#include "shim/meter.h"

#include <stdatomic.h>
#include <string.h>

#include "base/parse.h"
#include "os/os.h"

#define FINEST_BITS 14U
#define GRANULES_EXPECTED 32
#define WORTH_CORRECTING_BYTES ((uint64_t)2 << 20)
#define STATM_FIELD_DATA 6

_Atomic uint64_t meter_slots[METER_SLOTS] BULKY;
_Atomic unsigned meter_granule_bits = FINEST_BITS;
static _Atomic uint64_t total;

/* Returns how many of the granules are new. */
static unsigned mark(uintptr_t group, uint32_t granules)
{
    _Atomic uint64_t *const slot = &meter_slots[group % METER_SLOTS];
    for (uint64_t old = *slot;;) {
        const uint32_t seen = old >> 32 == group ? (uint32_t)old : 0;
        if (!(granules & ~seen))
            return 0;
        if (atomic_compare_exchange_weak(slot, &old, group << 32 | seen | granules))
            return (unsigned)__builtin_popcount(granules & ~seen);
    }
}

void meter_note(const void *block, size_t size)
{
    const unsigned bits = meter_granule_bits;
    const uintptr_t last = ((uintptr_t)block + size - (size != 0)) >> bits;
    for (uintptr_t first = (uintptr_t)block >> bits; first <= last; first = (first | 31) + 1) {
        const uint32_t up_to = UINT32_MAX >> (31 - MIN(last, first | 31) % 32);
        const uint64_t fresh = mark(first / 32, up_to & UINT32_MAX << first % 32);
        if (fresh)
            total += fresh << bits;
    }
}

uint64_t meter_bytes(void)
{
    return total;
}

size_t meter_longest_gap(void)
{
    return (size_t)1 << (meter_granule_bits - 1);
}

size_t meter_next_gap(void)
{
    static _Thread_local uint64_t state;
    state = state * UINT64_C(6364136223846793005) + 1;
    return state >> (64 - (meter_granule_bits - 1));
}

static void forget_granules(void)
{
    for (size_t i = 0; i < METER_SLOTS; i++) {
        if (meter_slots[i])
            meter_slots[i] = 0;
    }
}

void meter_expect(uint64_t bytes)
{
    const unsigned bits = 63U - (unsigned)__builtin_clzll(bytes / GRANULES_EXPECTED | 1);
    if (bits <= meter_granule_bits)
        return;
    meter_granule_bits = bits;
    forget_granules();
}

/* UINT64_MAX without /proc. */
static uint64_t writable_bytes(void)
{
    char text[160];
    const char *field = os_read_file("/proc/self/statm", text, sizeof text) > 0 ? text : NULL;
    const uint64_t pages = parse_field(field, STATM_FIELD_DATA - 1);
    return pages ? pages * PAGE_BYTES : UINT64_MAX;
}

/* The reading that counts comes after the granules are forgotten, so that whatever is mapped
 * meanwhile is in one or the other. */
void meter_correct(void)
{
    if (total < WORTH_CORRECTING_BYTES || writable_bytes() >= total)
        return;
    forget_granules();
    uint64_t before = total;
    const uint64_t truth = writable_bytes();
    if (truth < before)
        atomic_compare_exchange_strong(&total, &before, truth);
}
