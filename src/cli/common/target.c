#include "cli/common/target.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/common/cli.h"
#include "os/os.h"

enum {
    FIELD_STATE = 3,
    FIELD_PARENT = 4,
    FIELD_THREADS = 20,
    FIELD_START_TIME = 22,
    MAX_ANCESTORS = 64,
};

struct process_facts {
    bool running;
    int32_t parent;
    uint64_t start_time;
};

static struct process_facts read_facts(int32_t pid)
{
    char text[1024];
    char *const path = cli_format("/proc/%d/stat", pid);
    const char *field = os_read_file(path, text, sizeof text) > 0 ? strrchr(text, ')') : NULL;
    free(path);
    if (!field) /* /proc may be missing, or hide the process */
        return (struct process_facts){.running = kill(pid, 0) == 0};
    const bool main_thread_ended = strncmp(field, ") Z", 3) == 0;
    uint64_t numbers[FIELD_START_TIME + 1] = {0};
    for (int i = FIELD_STATE; i <= FIELD_START_TIME && (field = strchr(field + 1, ' ')); i++)
        numbers[i] = strtoull(field, NULL, 10);
    return (struct process_facts){!main_thread_ended || numbers[FIELD_THREADS] > 1,
                                  (int32_t)numbers[FIELD_PARENT], numbers[FIELD_START_TIME]};
}

/* Root sees every user's ledgers, and any of them could name any process. */
static bool runs_as(int32_t pid, uid_t user)
{
    if (user == geteuid())
        return true;
    char text[4096];
    char *const path = cli_format("/proc/%d/status", pid);
    const char *const line =
        os_read_file(path, text, sizeof text) > 0 ? strstr(text, "\nUid:") : NULL;
    free(path);
    char *effective = NULL;
    return line && (strtoul(line + strlen("\nUid:"), &effective, 10) == user ||
                    strtoul(effective, NULL, 10) == user);
}

static const struct roster_entry *find_entry(const struct roster *roster, int32_t pid)
{
    for (size_t i = 0; i < roster->count; i++) {
        const struct roster_entry *const entry = &roster->entries[i];
        if (entry->running && entry->pid_here && entry->record.pid == pid)
            return entry;
    }
    return NULL;
}

static bool was_founded_by(const struct target *target, int32_t pid)
{
    const struct process_id founder = target->ledger.page->founder;
    return founder.pid == pid &&
           (founder.space == 0 || founder.space == ledger_process_id(pid).space);
}

static bool has_member(const struct target *target, int32_t pid)
{
    return find_entry(target->roster, pid);
}

static bool is_tree_of(const struct target *target, int32_t pid)
{
    return was_founded_by(target, pid) && target->ledger.page->shares;
}

static bool find_ledger(struct target *target, int32_t pid,
                        bool (*fits)(const struct target *, int32_t))
{
    for (int cursor = 0; ledger_next(&cursor, &target->ledger); ledger_close(&target->ledger)) {
        roster_read(&target->ledger, target->roster);
        if (fits(target, pid) && runs_as(target->pid, target->ledger.segment.owner))
            return true;
    }
    return false;
}

/* A shell or make in the middle of a tree may have no memory of its own to manage. */
static bool find_tree_above(struct target *target)
{
    int32_t pid = target->pid;
    for (int i = 0; i < MAX_ANCESTORS && (pid = read_facts(pid).parent) > 0; i++) {
        if (find_ledger(target, pid, is_tree_of))
            return true;
    }
    return false;
}

void target_open(struct target *target, const char *pid_text)
{
    const uint64_t pid = cli_count("PID", pid_text);
    if (pid == 0 || pid > INT32_MAX)
        cli_usage_error("PID: bad value '%s'; expected a process id", pid_text);
    *target = (struct target){.pid = (int32_t)pid};
    const struct process_facts facts = read_facts(target->pid);
    if (kill(target->pid, 0) != 0 && errno == EPERM)
        cli_fail("process %d belongs to another user: permission denied", target->pid);
    if (!facts.running)
        cli_fail("there is no running process %d", target->pid);
    target->start_time = facts.start_time;
    target->roster = cli_realloc(NULL, 1, sizeof *target->roster);
    if (!find_ledger(target, target->pid, has_member) &&
        !find_ledger(target, target->pid, was_founded_by) && !find_tree_above(target))
        cli_fail("process %d does not use userswap, has managed no memory yet, or is in another "
                 "IPC namespace",
                 target->pid);
    target_refresh(target);
}

bool target_refresh(struct target *target)
{
    const bool was_alone = target->alone;
    roster_read(&target->ledger, target->roster);
    const struct roster_entry *const entry = find_entry(target->roster, target->pid);
    target->alone = entry && !entry->shares ? entry : NULL;
    if (was_alone)
        return target->alone;
    const struct process_facts facts = read_facts(target->pid);
    return target->roster->running > 0 || (facts.running && facts.start_time == target->start_time);
}
