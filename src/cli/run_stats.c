#include "cli/run_stats.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "base/config.h"
#include "budget/budget.h"
#include "budget/tree/roster.h"
#include "cli/common/cli.h"
#include "cli/common/program.h"
#include "cli/common/supervise.h"
#include "os/os.h"

#define MEMBERS_SHOWN 12

static struct roster roster;

/* With a named engine every process has a seat, even a shell that manages nothing. */
static void drop_idle_members(void)
{
    size_t kept = 0;
    for (size_t i = 0; i < roster.count; i++)
        if (roster.entries[i].record.counts.peak_managed_bytes != 0)
            roster.entries[kept++] = roster.entries[i];
    roster.count = kept;
}

/* wait4 knows the peak RSS of the largest process only, so that is set against its own peak. */
static void complete_total(const char *program, pid_t child, const struct rusage *usage)
{
    struct stats_record *const total = &roster.total;
    uint64_t largest = 0;
    for (size_t i = 0; i < roster.count; i++)
        largest = MAX(largest, roster.entries[i].record.counts.peak_resident_bytes);
    stats_set_peak_rss(total, (uint64_t)usage->ru_maxrss << 10, largest);
    total->pid = child;
    snprintf(total->program, sizeof total->program, "%s", basename(program));
    if (total->counts.lorm_bytes == 0)
        total->counts.lorm_bytes = budget_lorm();
    if (!total->policy[0])
        snprintf(total->policy, sizeof total->policy, "%s", config.policy);
}

static void print_record(FILE *stream, const struct stats_record *record,
                         void (*form)(struct text *, const struct stats_record *))
{
    char buffer[STATS_TEXT_BYTES];
    struct text text = text_in(buffer, sizeof buffer);
    form(&text, record);
    fputs(buffer, stream);
}

static void write_json(FILE *file)
{
    fputc('{', file);
    print_record(file, &roster.total, stats_write_json);
    fputs(", \"members\": [", file);
    for (size_t i = 0; i < roster.count; i++) {
        fputs(i == 0 ? "{" : ", {", file);
        print_record(file, &roster.entries[i].record, stats_write_json);
        fputc('}', file);
    }
    fputs("]}\n", file);
    const bool failed = ferror(file);
    if (fclose(file) != 0 || failed)
        cli_warn("cannot write statistics to %s: %s", config.stats, strerror(errno));
}

static int by_peak_descending(const void *a, const void *b)
{
    const uint64_t left = ((const struct roster_entry *)a)->record.counts.peak_resident_bytes;
    const uint64_t right = ((const struct roster_entry *)b)->record.counts.peak_resident_bytes;
    return (left < right) - (left > right);
}

static void print_members(void)
{
    qsort(roster.entries, roster.count, sizeof *roster.entries, by_peak_descending);
    fprintf(stderr, "  %zu processes, %s:\n", roster.count + roster.unlisted,
            config.scope == SCOPE_TREE ? "sharing the LORM" : "each with a LORM of its own");
    fprintf(stderr, "  %8s %-15s %13s %11s %11s %9s\n", "pid", "program", "peak resident",
            "swapped out", "swapped in", "stalled");
    const size_t shown = MIN(roster.count, MEMBERS_SHOWN);
    for (size_t i = 0; i < shown; i++) {
        struct stats_record *const member = &roster.entries[i].record;
        text_make_printable(member->program);
        fprintf(stderr, "  %8d %-15s %13s %11s %11s %9s\n", member->pid, member->program,
                text_bytes(member->counts.peak_resident_bytes).text,
                text_bytes(member->counts.swap_write_bytes).text,
                text_bytes(member->counts.swap_read_bytes).text,
                text_duration(member->counts.stall_ns).text);
    }
    if (shown < roster.count + roster.unlisted)
        fprintf(stderr, "  and %zu more\n", roster.count + roster.unlisted - shown);
}

static void print_summary(int status)
{
    print_record(stderr, &roster.total, stats_write_summary);
    if (WIFSIGNALED(status))
        fprintf(stderr, "  ended by       signal %d (%s)\n", WTERMSIG(status),
                strsignal(WTERMSIG(status)));
    if (roster.count + roster.unlisted > 1)
        print_members();
}

/* Before the program runs, so that a bad path costs nothing. NULL stands for the summary. */
static FILE *open_output(void)
{
    if (strcmp(config.stats, "1") == 0)
        return NULL;
    FILE *const file = fopen(config.stats, "we");
    if (!file)
        cli_fail("cannot write statistics to %s: %s", config.stats, strerror(errno));
    return file;
}

void run_stats_watch(const char *program)
{
    /* With %p each process writes a file of its own. */
    if (!config.stats || strstr(config.stats, "%p"))
        return;
    FILE *const file = open_output();
    struct ledger ledger;
    const int error = ledger_open(&ledger);
    if (error < 0) {
        cli_warn("no shared memory (%s), so each process will report for itself if it exits "
                 "normally",
                 strerror(-error));
        return;
    }
    (void)ledger_publish_tree(); /* the variable is there, so this needs no memory */
    const pid_t child = supervise_fork();
    if (child == 0) {
        program_set_variable("USERSWAP_STATS", "");
        return;
    }
    struct rusage usage = {0};
    const int status = supervise_wait(child, &usage);
    roster_read(&ledger, &roster);
    drop_idle_members();
    complete_total(program, child, &usage);
    if (file)
        write_json(file);
    else
        print_summary(status);
    supervise_exit(status);
}
