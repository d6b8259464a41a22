#include "cli/watch/census.h"

#include <stdlib.h>
#include <string.h>

#include "budget/tree/ledger.h"
#include "cli/common/cli.h"
#include "cli/common/program.h"
#include "os/os.h"

#define MOST_PROCESSES 4096
#define FILE_BYTES 8192

struct process {
    int pid;
    bool cannot_write;
    uint64_t pageable; /* resident managed memory that it could give up */
};

static struct process processes[MOST_PROCESSES];
static size_t process_count;

/* The text starts with a newline, so that every key can. It is empty if the file is not there. */
static void load(char text[FILE_BYTES], const char *directory, const char *name)
{
    char *const path = cli_format("%s/%s", directory, name);
    text[0] = '\n';
    (void)os_read_file(path, text + 1, FILE_BYTES - 1);
    free(path);
}

static uint64_t number_after(const char *text, const char *key)
{
    const char *const found = strstr(text, key);
    return found ? strtoull(found + strlen(key), NULL, 10) : 0;
}

static uint64_t less(uint64_t from, uint64_t amount)
{
    return from - MIN(from, amount);
}

/* ---- The group ---- */

struct usage {
    uint64_t private, shared, locked;
};

static struct usage read_usage(const struct cgroup_place *group)
{
    char text[FILE_BYTES];
    load(text, group->path, "memory.stat");
    return (struct usage){number_after(text, group->version2 ? "\nanon " : "\nrss "),
                          number_after(text, "\nshmem "), number_after(text, "\nunevictable ")};
}

uint64_t census_kills(const struct cgroup_place *group)
{
    char text[FILE_BYTES];
    load(text, group->path, group->version2 ? "memory.events.local" : "memory.oom_control");
    return number_after(text, "\noom_kill ");
}

static void list_processes(const struct cgroup_place *group)
{
    char *const path = cli_format("%s/cgroup.procs", group->path);
    FILE *const file = fopen(path, "re");
    free(path);
    process_count = 0;
    if (!file)
        return;
    for (char line[32]; process_count < MOST_PROCESSES && fgets(line, sizeof line, file);)
        processes[process_count++] = (struct process){.pid = (int)strtol(line, NULL, 10)};
    fclose(file);
}

static void credit(const struct seat *seat, uint64_t stake)
{
    for (struct process *process = processes; process < processes + process_count; process++) {
        if (process->pid != seat->process.pid)
            continue;
        process->cannot_write = seat->stats.write_errors != 0;
        process->pageable = process->cannot_write ? 0 : MIN(seat->stats.resident_bytes, stake);
    }
}

/* Other trees may run in the same group, so every ledger counts. Returns the pageable bytes. */
static uint64_t survey(const struct cgroup_place *group)
{
    list_processes(group);
    const uint64_t space = ledger_process_id(0).space;
    struct ledger ledger;
    for (int cursor = 0; ledger_next(&cursor, &ledger); ledger_close(&ledger)) {
        seat_reap(&ledger);
        for (size_t i = 0; i < MIN(seat_count(ledger.page), LEDGER_SEATS); i++) {
            const struct seat *const seat = &ledger.page->seats[i];
            uint64_t stake = 0;
            if (seat_stake(ledger.page, i, &stake) &&
                (seat->process.space == space || seat->process.space == 0))
                credit(seat, stake);
        }
    }
    uint64_t pageable = 0;
    for (size_t i = 0; i < process_count; i++)
        pageable += processes[i].pageable;
    return pageable;
}

uint64_t census_unpaged(const struct cgroup_place *group, uint64_t of_interest)
{
    const struct usage before = read_usage(group);
    if (before.private + before.shared < of_interest)
        return before.private + before.shared;
    /* Memory that comes or goes during the survey must not pass for unpaged. */
    const uint64_t pageable = survey(group);
    const struct usage after = read_usage(group);
    return less(MIN(before.private, after.private), less(pageable, after.locked)) + after.shared;
}

/* ---- The holders ---- */

struct holder {
    struct process process;
    char name[32], directory[32];
    uint64_t unpaged, shared, locked;
};

static struct holder examine(const struct process *process)
{
    static const char name_key[] = "\nName:\t";
    struct holder holder = {.process = *process};
    char text[FILE_BYTES];
    snprintf(holder.directory, sizeof holder.directory, "/proc/%d", process->pid);
    load(text, holder.directory, "status");
    const char *const name = strstr(text, name_key) ? text + strlen(name_key) : "";
    snprintf(holder.name, sizeof holder.name, "%.*s", (int)strcspn(name, "\n"), name);
    holder.locked = number_after(text, "\nVmLck:") << 10;
    holder.shared = number_after(text, "\nRssShmem:") << 10;
    holder.unpaged =
        less(number_after(text, "\nRssAnon:") << 10, less(process->pageable, holder.locked));
    return holder;
}

static bool has_library(const struct holder *holder)
{
    char *const path = cli_format("%s/maps", holder->directory);
    FILE *const file = fopen(path, "re");
    free(path);
    if (!file)
        return false;
    bool found = false;
    for (char line[PATH_MAX]; !found && fgets(line, sizeof line, file);)
        found = strstr(line, "/libuserswap.so");
    fclose(file);
    return found;
}

static void explain(const struct holder *holder, struct text *text)
{
    struct program_verdict verdict;
    char *const program = cli_format("%s/exe", holder->directory);
    program_inspect(program, &verdict);
    free(program);
    if (holder->process.cannot_write)
        text_add(text, "cannot write its swap file; free some disk space, or give a larger "
                       "--max-swap or another --dir");
    else if (holder->locked >= holder->unpaged / 2)
        text_add(text, "has locked its memory; turn off its use of mlock");
    else if (verdict.is_go)
        text_add(text, "is a Go program; limit its heap with GOMEMLIMIT");
    else if (verdict.fatal && !verdict.missing)
        text_add(text, "%s; %s", verdict.problem, verdict.fix);
    else if (!has_library(holder))
        text_add(text, "has not loaded the library; keep LD_PRELOAD in its environment, or start "
                       "it with userswap run");
    else
        text_add(text, "has that in stacks, or in memory that did not come from malloc or mmap; "
                       "raise the limit");
}

void census_blame(const struct cgroup_place *group, struct text *text)
{
    (void)survey(group);
    struct holder largest = {0}, sharer = {0};
    for (size_t i = 0; i < process_count; i++) {
        const struct holder holder = examine(&processes[i]);
        if (holder.unpaged > largest.unpaged)
            largest = holder;
        if (holder.shared > sharer.shared)
            sharer = holder;
    }
    const uint64_t shared = read_usage(group).shared;
    if (largest.unpaged > shared) {
        text_add(text, "%s (pid %d) holds %s and ", largest.name, largest.process.pid,
                 text_bytes(largest.unpaged).text);
        explain(&largest, text);
    } else if (sharer.shared > shared / 2) {
        text_add(text, "%s (pid %d) holds %s of shared memory; have it use less, or a file on disk",
                 sharer.name, sharer.process.pid, text_bytes(sharer.shared).text);
    } else {
        text_add(text, "files in tmpfs (/dev/shm, often /tmp) hold %s; keep them on a disk",
                 text_bytes(shared).text);
    }
}
