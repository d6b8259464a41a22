#include <string.h>
#include <sys/mman.h>

#include "base/config.h"
#include "base/log.h"
#include "budget/tree/ledger.h"
#include "os/os.h"

/* A stake word has the pulse's id plus one in its upper half, and pages in its lower. */
#define STAKE_UNUSED UINT64_C(0)
#define STAKE_ENDED UINT64_C(1)
#define PULSE_SHIFT 32

#define ORDER_SHIFT 40
#define ORDER_MAX_PAGES ((UINT64_C(1) << ORDER_SHIFT) - 1)

enum {
    PULSE_BYTES = 3571, /* never touched; an odd size tells it from another use of the same id */
};

static uint64_t stake_word(const struct membership *member, uint64_t bytes)
{
    const uint64_t pages = MIN(align_up(bytes, PAGE_BYTES) >> PAGE_BITS, UINT32_MAX);
    return ((uint64_t)member->pulse.id + 1) << PULSE_SHIFT | pages;
}

void seat_set_stake(struct membership *member, uint64_t bytes)
{
    *member->stake = stake_word(member, bytes);
}

bool seat_stake(const struct ledger_page *page, size_t index, uint64_t *bytes)
{
    const uint64_t word = page->stakes[index];
    *bytes = word == STAKE_ENDED ? 0 : (word & UINT32_MAX) << PAGE_BITS;
    return word >> PULSE_SHIFT != 0;
}

size_t seat_count(const struct ledger_page *page)
{
    const uint64_t count = page->seats_used;
    return MIN(count, LEDGER_SEATS);
}

/* After a move to another IPC namespace, the ledger's ids mean nothing to this process. */
static bool in_sight(const struct ledger *ledger)
{
    return ledger->segment.address && segment_exists(ledger->segment.id, ledger->segment.size);
}

void seat_reap(struct ledger *ledger)
{
    for (size_t i = 0; ledger->segment.address && i < seat_count(ledger->page); i++) {
        uint64_t word = ledger->page->stakes[i];
        const uint64_t pulse = word >> PULSE_SHIFT;
        if (pulse != 0 && !segment_exists((int)(pulse - 1), PULSE_BYTES) && in_sight(ledger))
            atomic_compare_exchange_strong(&ledger->page->stakes[i], &word, STAKE_ENDED);
    }
}

bool seat_is_trivial(const struct seat *seat)
{
    return seat->asleep || (seat->inherited_bytes != 0 && seat->stats.faults == 0);
}

static void add_counter(const char *name, _Atomic uint64_t *total, uint64_t part)
{
    if (strncmp(name, "peak_", 5) == 0 || strcmp(name, "over_limit_bytes") == 0)
        stats_raise(total, part);
    else
        *total += part;
}

void seat_add_counters(struct stats *total, const struct stats *part)
{
#define LEAVE(name)
#define ADD(name) add_counter(#name, &total->name, part->name);
    STATS_TABLE(LEAVE, ADD)
#undef ADD
#undef LEAVE
}

/* The free seat whose record matters least, or LEDGER_SEATS. */
static size_t choose_seat(const struct ledger_page *page)
{
    size_t best = LEDGER_SEATS;
    for (size_t i = 0; i < LEDGER_SEATS; i++) {
        const uint64_t word = page->stakes[i];
        if (word == STAKE_UNUSED || (word == STAKE_ENDED && seat_is_trivial(&page->seats[i])))
            return i;
        if (word == STAKE_ENDED &&
            (best == LEDGER_SEATS || page->seats[i].stats.peak_resident_bytes <
                                         page->seats[best].stats.peak_resident_bytes))
            best = i;
    }
    return best;
}

static int sit_down(struct ledger_page *page, struct membership *member)
{
    for (size_t index; (index = choose_seat(page)) < LEDGER_SEATS;) {
        uint64_t word = page->stakes[index];
        stats_raise(&page->seats_used, index + 1);
        if (word > STAKE_ENDED ||
            !atomic_compare_exchange_strong(&page->stakes[index], &word, stake_word(member, 0)))
            continue;
        struct seat *const seat = &page->seats[index];
        if (word == STAKE_ENDED && !seat_is_trivial(seat)) {
            seat_add_counters(&page->departed, &seat->stats);
            page->departed_count++;
        }
        memset(seat, 0, sizeof *seat);
        member->stake = &page->stakes[index];
        atomic_thread_fence(memory_order_release); /* a sleeper's threads look without a lock */
        member->seat = seat;
        return 0;
    }
    return -EUSERS;
}

int seat_take(struct ledger *ledger, struct membership *member)
{
    *member = (struct membership){0};
    int error = 0;
    if (ledger->segment.address)
        error = in_sight(ledger) ? segment_create(&member->pulse, PULSE_BYTES) : -EIDRM;
    if (error < 0)
        return error;
    seat_reap(ledger);
    error = sit_down(ledger->page, member);
    if (error < 0)
        segment_detach(&member->pulse);
    return error;
}

void seat_occupy(struct membership *member)
{
    void *const pulse = member->pulse.address;
    const long error = pulse ? os_call(SYS_madvise, pulse, PAGE_BYTES, MADV_DONTFORK) : 0;
    if (error < 0)
        log_info("this process's share will outlast it while its children run: %s",
                 log_error_text(error));
    member->seat->process = ledger_process_id(os_call(SYS_getpid));
    log_format(member->seat->program, sizeof member->seat->program, "%s", config.program);
}

ledger_order order_make(struct ledger_page *page, uint64_t bytes)
{
    const uint64_t pages = bytes / PAGE_BYTES + (bytes % PAGE_BYTES != 0);
    return ++page->orders_given << ORDER_SHIFT | MIN(pages, ORDER_MAX_PAGES);
}

uint64_t order_bytes(ledger_order order)
{
    return (order & ORDER_MAX_PAGES) << PAGE_BITS;
}
