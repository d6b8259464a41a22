#include "budget/tree/roster.h"

#include <string.h>

#include "os/os.h"

static void copy_name(char *to, const char *from, size_t size)
{
    memcpy(to, from, size - 1);
    to[size - 1] = '\0';
}

static void read_seat(struct seat *seat, uint64_t space, struct roster_entry *entry)
{
    struct stats_record *const record = &entry->record;
#define COPY(name) record->counts.name = seat->stats.name;
    STATS_TABLE(COPY, COPY)
#undef COPY
    record->counts.lorm_bytes = seat->lorm_bytes;
    record->pid = (int32_t)seat->process.pid;
    copy_name(record->program, seat->program, sizeof record->program);
    copy_name(record->engine, seat->engine, sizeof record->engine);
    copy_name(record->policy, seat->policy, sizeof record->policy);
    entry->seat = seat;
    entry->asleep = seat->asleep;
    entry->shares = seat->circle != NO_CIRCLE;
    entry->pid_here = seat->process.space == space || seat->process.space == 0;
}

static void add_to_total(struct roster *roster, const struct roster_entry *entry)
{
    struct stats *const total = &roster->total.counts;
    const struct stats *const part = &entry->record.counts;
    seat_add_counters(total, part);
    if (entry->record.engine[0] && !entry->asleep) {
        copy_name(roster->total.engine, entry->record.engine, sizeof roster->total.engine);
        copy_name(roster->total.policy, entry->record.policy, sizeof roster->total.policy);
    }
    if (!entry->running)
        return;
    roster->running++;
#define ADD(name) total->name += part->name;
#define LEAVE(name)
    STATS_TABLE(ADD, LEAVE)
#undef LEAVE
#undef ADD
}

/* While any member runs, what the ended ones went by is out of date. */
static uint64_t largest_lorm(const struct roster *roster)
{
    uint64_t largest = 0;
    for (size_t i = 0; i < roster->count; i++) {
        const uint64_t bytes = roster->entries[i].record.counts.lorm_bytes;
        if (roster->entries[i].running || roster->running == 0)
            largest = MAX(largest, bytes);
    }
    return largest;
}

void roster_read(struct ledger *ledger, struct roster *roster)
{
    struct ledger_page *const page = ledger->page;
    const uint64_t space = ledger_process_id(0).space;
    seat_reap(ledger);
    memset(roster, 0, sizeof *roster);
    roster->total = (struct stats_record){.pid = (int32_t)page->founder.pid, .engine = "none"};
    roster->unlisted = page->departed_count;
    struct stats *const total = &roster->total.counts;
    seat_add_counters(total, &page->departed);
    for (size_t i = 0; i < seat_count(page) && i < LEDGER_SEATS; i++) {
        struct roster_entry *const entry = &roster->entries[roster->count];
        entry->running = seat_stake(page, i, &entry->share_bytes);
        if (page->seats[i].process.pid == 0 ||
            (!entry->running && seat_is_trivial(&page->seats[i])))
            continue;
        read_seat(&page->seats[i], space, entry);
        add_to_total(roster, entry);
        roster->count++;
    }
    total->lorm_bytes = largest_lorm(roster);
    stats_raise(&total->peak_resident_bytes, page->peak_resident_bytes);
    stats_raise(&total->peak_resident_bytes, total->resident_bytes);
    stats_raise(&total->peak_managed_bytes, total->managed_bytes);
    stats_raise(&total->peak_usable_bytes, total->usable_bytes);
}
