/* `userswap set`: changes a running program's LORM. */
#include <stdlib.h>

#include "cli/common/cli.h"
#include "cli/common/target.h"
#include "os/os.h"
#include "service/service.h"

#define POLL_NS (5 * NS_PER_MS)
#define PATIENCE_NS (3000 * NS_PER_MS) /* with no page evicted */
#define SUSPICIOUS_BYTES (UINT64_C(1) << 20)

static const struct cli_flag flags[] = {
    {.name = "lorm", .operand = "SIZE", .help = "The new limit of resident memory."},
    {0},
};

struct progress {
    bool heard;            /* by every member that holds enough to matter */
    uint64_t shared_bytes; /* resident under the tree's LORM */
    uint64_t excess_bytes; /* resident beyond the new LORM */
};

static uint64_t beyond(uint64_t bytes, uint64_t limit)
{
    return bytes > limit ? bytes - limit : 0;
}

static struct progress measure(const struct target *target, ledger_order order)
{
    const uint64_t lorm = order_bytes(order);
    struct progress progress = {.heard = true};
    for (size_t i = 0; i < target->roster->count; i++) {
        const struct roster_entry *const entry = &target->roster->entries[i];
        const uint64_t resident = entry->record.counts.resident_bytes;
        if (!entry->running || (target->alone && entry != target->alone))
            continue;
        if (entry->seat->obeyed < order && resident > MIN(lorm, 2 * SUSPICIOUS_BYTES))
            progress.heard = false;
        if (entry->shares)
            progress.shared_bytes += resident;
        else
            progress.excess_bytes += beyond(resident, lorm);
    }
    progress.excess_bytes += beyond(progress.shared_bytes, lorm);
    return progress;
}

static void await_effect(struct target *target, ledger_order order)
{
    uint64_t least = UINT64_MAX;
    for (uint64_t deadline_ns = 0; target_refresh(target); os_sleep_ns(POLL_NS)) {
        const struct progress progress = measure(target, order);
        if (progress.heard && progress.excess_bytes == 0)
            return;
        if (progress.excess_bytes < least) {
            least = progress.excess_bytes;
            deadline_ns = os_now_ns() + PATIENCE_NS;
        }
        if (os_now_ns() < deadline_ns)
            continue;
        if (progress.heard)
            cli_warn("the LORM is set, but %s more stays resident: it is locked or pinned, or "
                     "cannot be written out",
                     text_bytes(progress.excess_bytes).text);
        else
            cli_warn("no answer yet from a process that is stopped or has no helper thread; the "
                     "LORM will change when it next allocates or evicts");
        return;
    }
}

static void mention_unpaged(const struct target *target, uint64_t lorm)
{
    const struct stats_record *const record =
        target->alone ? &target->alone->record : &target->roster->total;
    const uint64_t bytes = record->counts.unpaged_bytes;
    if (bytes > lorm / 16)
        cli_warn("the LORM is set, but about %s that was allocated while memory was plentiful is "
                 "never paged, and comes on top",
                 text_bytes(bytes).text);
}

static int set(struct cli_args *args)
{
    const char *pid = NULL;
    const char *size = NULL;
    for (int word; (word = cli_next(args)) != CLI_END;) {
        if (word != CLI_OPERAND)
            size = args->value;
        else if (pid)
            cli_usage_error("unexpected '%s'; the size goes after --lorm", args->value);
        else
            pid = args->value;
    }
    if (!pid || !size)
        cli_usage_error("a process id and --lorm SIZE are needed");
    const uint64_t bytes = cli_size("--lorm", size);
    if (bytes == 0)
        cli_usage_error("--lorm: bad value '%s'; expected a size above 0", size);
    struct target target;
    target_open(&target, pid);
    if (bytes < SUSPICIOUS_BYTES)
        cli_warn("a LORM of %s is very small; is a suffix missing?", text_bytes(bytes).text);

    struct ledger_page *const page = target.ledger.page;
    const ledger_order order = order_make(page, bytes);
    stats_raise(target.alone ? &target.alone->seat->order : &page->order, order);
    service_ring(&page->bell);
    await_effect(&target, order);
    mention_unpaged(&target, bytes);
    free(target.roster);
    return EXIT_SUCCESS;
}

const struct cli_command set_command = {
    .name = "set",
    .usage = "PID --lorm SIZE",
    .summary = "Change a running program's LORM.",
    .details =
        "Gives process PID a new, fixed LORM, and returns once it has evicted what no longer "
        "fits, even if it is idle. If PID shares its LORM with a process tree, this changes "
        "the tree's. Only the process's user and root may do so.",
    .examples = "userswap set 4242 --lorm 64M",
    .flags = flags,
    .main = set,
};
