/* `userswap stat`: a running program's counters, once or at an interval. */
#include <inttypes.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/common/cli.h"
#include "cli/common/target.h"
#include "os/os.h"
#include "service/service.h"

#define NS_PER_SECOND 1e9
#define NS_PER_MICROSECOND 1e3
#define NAP_NS (100 * NS_PER_MS) /* so that a long interval does not outlast the program */

enum {
    LINES_PER_HEADING = 20,
};

enum unit {
    UNIT_BYTES,
    UNIT_COUNT,
    UNIT_TIME,
    UNIT_RATIO, /* these two are divided by another counter */
    UNIT_MEAN_TIME,
};

struct column {
    const char *title;      /* NULL ends a table */
    const char *rate_title; /* NULL for a gauge */
    size_t offset;
    enum unit unit;
    size_t divisor_offset;
};

#define FIELD(name) .offset = offsetof(struct stats, name)
#define PER(name) .divisor_offset = offsetof(struct stats, name)

/* Scripts read these by position, and the program's name after them, so none may be added. */
static const struct column paging_columns[] = {
    {"lorm", NULL, FIELD(lorm_bytes), UNIT_BYTES},
    {"managed", NULL, FIELD(usable_bytes), UNIT_BYTES},
    {"resident", NULL, FIELD(resident_bytes), UNIT_BYTES},
    {"wset", NULL, FIELD(working_set_bytes), UNIT_BYTES},
    {"active", NULL, FIELD(active_pages), UNIT_COUNT},
    {"inactive", NULL, FIELD(inactive_pages), UNIT_COUNT},
    {"free", NULL, FIELD(free_pages), UNIT_COUNT},
    {"faults", "faults/s", FIELD(faults), UNIT_COUNT},
    {"evicted", "evict/s", FIELD(evictions), UNIT_COUNT},
    {"in", "in/s", FIELD(swap_read_bytes), UNIT_BYTES},
    {"out", "out/s", FIELD(swap_write_bytes), UNIT_BYTES},
    {"stall", "stall%", FIELD(stall_ns), UNIT_TIME},
    {0},
};

static const struct column store_columns[] = {
    {"pool", NULL, FIELD(pool_bytes), UNIT_BYTES},
    {"packed", NULL, FIELD(packed_bytes), UNIT_BYTES},
    {"lent", NULL, FIELD(lent_bytes), UNIT_BYTES},
    {"compr", "compr/s", FIELD(compressed_from_bytes), UNIT_BYTES},
    {"ratio", NULL, FIELD(compressed_from_bytes), UNIT_RATIO, PER(compressed_to_bytes)},
    {"disk/s", NULL, FIELD(peak_disk_bytes_per_second), UNIT_BYTES},
    {"read-us", NULL, FIELD(single_read_ns), UNIT_MEAN_TIME, PER(single_reads)},
    {0},
};

enum {
    JSON,
    STORE,
};

static const struct cli_flag flags[] = {
    [JSON] = {"json", .help = "Print each sample as a JSON object on one line, with all counters."},
    [STORE] = {"store",
               .help = "Show compression and the disk's speed in place of the usual columns."},
    {0},
};

struct request {
    const char *pid;
    uint64_t interval_ns;
    uint64_t count;
    const struct column *columns;
    bool json;
};

/* The sample before this one, for rates. */
struct history {
    struct roster roster;
    double seconds; /* since then; 0 at the first */
    size_t lines;   /* since the last heading */
};

static uint64_t value_at(size_t offset, const struct stats *counts)
{
    return *(const _Atomic uint64_t *)((const char *)counts + offset);
}

/* Short, and with no space, so that awk sees one field. */
static void print_bytes(double bytes)
{
    const char *suffix = "BKMGTPE";
    while (bytes >= 1024 && suffix[1]) {
        bytes /= 1024;
        suffix++;
    }
    printf(" %7.*f%c", bytes < 100 && *suffix != 'B' ? 1 : 0, bytes, *suffix);
}

static void print_quotient(const struct column *column, const struct stats *now)
{
    const uint64_t divisor = value_at(column->divisor_offset, now);
    const double scale = column->unit == UNIT_MEAN_TIME ? NS_PER_MICROSECOND : 1;
    if (divisor)
        printf(" %8.1f", (double)value_at(column->offset, now) / (double)divisor / scale);
    else
        printf(" %8s", "-");
}

static void print_cell(const struct column *column, const struct stats *now,
                       const struct stats *before, double seconds)
{
    const bool as_rate = column->rate_title && seconds > 0;
    double value = (double)value_at(column->offset, now);
    if (as_rate)
        value = MAX(value - (before ? (double)value_at(column->offset, before) : 0), 0) / seconds;
    if (column->unit == UNIT_BYTES)
        print_bytes(value);
    else if (column->unit == UNIT_COUNT)
        printf(" %8.0f", value);
    else if (column->unit != UNIT_TIME)
        print_quotient(column, now);
    else if (as_rate)
        printf(" %8.1f", 100 * value / NS_PER_SECOND);
    else
        printf(" %7.2fs", value / NS_PER_SECOND);
}

static void print_heading(const struct column *columns, bool rates)
{
    printf("%s%7s", cli_style(stdout, STYLE_BOLD), "pid");
    for (const struct column *column = columns; column->title; column++)
        printf(" %8s", rates && column->rate_title ? column->rate_title : column->title);
    printf(" program%s\n", cli_style(stdout, STYLE_PLAIN));
}

static void print_cells(const struct column *columns, const struct stats *now,
                        const struct stats *before, double seconds)
{
    for (const struct column *column = columns; column->title; column++)
        print_cell(column, now, before, seconds);
}

static void print_member(const struct column *columns, const struct roster_entry *entry,
                         struct history *history)
{
    const struct stats *before = NULL;
    for (size_t i = 0; i < history->roster.count; i++) {
        const struct roster_entry *const old = &history->roster.entries[i];
        if (old->seat == entry->seat && old->record.pid == entry->record.pid)
            before = &old->record.counts;
    }
    struct stats_record record = entry->record;
    if (entry->shares)
        record.counts.lorm_bytes = entry->share_bytes;
    text_make_printable(record.program);
    printf("%7d", record.pid);
    print_cells(columns, &record.counts, before, history->seconds);
    printf(" %s", record.program);
    if (entry->asleep)
        printf(" (asleep with %s)", text_bytes(record.counts.unpaged_bytes).text);
    printf("\n");
    history->lines++;
}

static void print_table(const struct column *columns, const struct target *target,
                        struct history *history)
{
    const struct roster *const roster = target->roster;
    const bool rates = history->seconds > 0;
    if (history->lines == 0 || (history->lines >= LINES_PER_HEADING && isatty(STDOUT_FILENO))) {
        print_heading(columns, rates);
        history->lines = 0;
    }
    if (target->alone) {
        print_member(columns, target->alone, history);
    } else {
        printf("%7s", "total");
        print_cells(columns, &roster->total.counts, &history->roster.total.counts,
                    history->seconds);
        printf(" -\n");
        history->lines++;
    }
    for (size_t i = 0; !target->alone && i < roster->count; i++) {
        if (roster->entries[i].running)
            print_member(columns, &roster->entries[i], history);
    }
    if (!rates)
        history->lines = 0; /* the titles change */
}

static void print_record(const struct stats_record *record)
{
    char buffer[STATS_TEXT_BYTES];
    struct text text = text_in(buffer, sizeof buffer);
    stats_write_json(&text, record);
    printf("{%s", buffer);
}

static void print_json(const struct target *target)
{
    const struct roster *const roster = target->roster;
    print_record(target->alone ? &target->alone->record : &roster->total);
    printf(", \"members\": [");
    const char *separator = "";
    for (size_t i = 0; i < roster->count; i++) {
        const struct roster_entry *const entry = &roster->entries[i];
        if (!entry->running || (target->alone && entry != target->alone))
            continue;
        printf("%s", separator);
        print_record(&entry->record);
        printf(", \"share_bytes\": %" PRIu64 "}", entry->share_bytes);
        separator = ", ";
    }
    printf("]}\n");
}

static struct request read_request(struct cli_args *args)
{
    struct request request = {.count = 1, .columns = paging_columns};
    int operands = 0;
    for (int word; (word = cli_next(args)) != CLI_END; operands += word == CLI_OPERAND) {
        if (word == JSON) {
            request.json = true;
        } else if (word == STORE) {
            request.columns = store_columns;
        } else if (operands == 0) {
            request.pid = args->value;
        } else if (operands == 1) {
            request.interval_ns = cli_duration("INTERVAL", args->value);
            request.count = UINT64_MAX;
        } else if (operands == 2) {
            request.count = cli_count("COUNT", args->value);
        } else {
            cli_usage_error("unexpected '%s'", args->value);
        }
    }
    if (!request.pid)
        cli_usage_error("a process id is needed");
    if ((operands > 1 && request.interval_ns == 0) || request.count == 0)
        cli_usage_error("INTERVAL and COUNT must be above 0");
    return request;
}

/* Returns false if the target ended first. */
static bool refresh_at(struct target *target, uint64_t due_ns)
{
    bool running = true;
    do {
        const uint64_t now_ns = os_now_ns();
        os_sleep_ns(MIN(due_ns - MIN(due_ns, now_ns), NAP_NS));
        running = target_refresh(target);
    } while (running && os_now_ns() < due_ns);
    return running;
}

static int show(struct cli_args *args)
{
    static struct history history;
    const struct request request = read_request(args);
    struct target target;
    target_open(&target, request.pid);
    for (uint64_t shown = 0;;) {
        const uint64_t sampled_ns = os_now_ns();
        if (request.json)
            print_json(&target);
        else
            print_table(request.columns, &target, &history);
        history.roster = *target.roster;
        if (fflush(stdout) != 0 || ++shown == request.count ||
            !refresh_at(&target, sampled_ns + request.interval_ns))
            break;
        history.seconds = (double)(os_now_ns() - sampled_ns) / NS_PER_SECOND;
    }
    free(target.roster);
    return EXIT_SUCCESS;
}

const struct cli_command stat_command = {
    .name = "stat",
    .usage = "[--json] [--store] PID [INTERVAL [COUNT]]",
    .summary = "Show a running program's counters.",
    .details =
        "Shows the memory and the paging of process PID. If it shares its LORM with a process "
        "tree, there is a line for the total and one for each member, whose lorm is its "
        "present share. One that is asleep has had no need to page yet. Only the process's user "
        "and root may look.\n"
        "wset is the working set, if --working-set has it estimated. active, inactive and free are "
        "the lengths of the policy's queues, in pages.\n"
        "With --store, pool is the resident memory that holds compressed pages, packed is those "
        "in the swap file, lent is what the page cache has been left, and compr is what has been "
        "compressed. ratio, the disk's best speed (disk/s) and the microseconds to read one page "
        "(read-us) always cover the whole run, and are - or 0 until measured.\n"
        "The first sample counts from the program's start. With an INTERVAL, rates follow "
        "until the program ends or COUNT samples have been shown.",
    .examples = "userswap stat 4242\n"
                "userswap stat 4242 1\n"
                "userswap stat --store 4242 1\n"
                "userswap stat --json 4242 250ms 40",
    .flags = flags,
    .main = show,
};
