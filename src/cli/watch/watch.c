#include "cli/watch/watch.h"

#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "budget/limit.h"
#include "cli/common/cli.h"
#include "cli/watch/census.h"
#include "os/os.h"

/* The next look comes before the fastest growth could use up what is left. */
#define GROWTH_BYTES_PER_MS (UINT64_C(4) << 20)
#define SHORTEST_WAIT_MS 10
#define LONGEST_WAIT_MS 500
#define WAIT_WITHOUT_PIDFD_MS 50
#define SLACK_BYTES (UINT64_C(4) << 20)

struct watch {
    pid_t program;
    int pidfd; /* or negative, before Linux 5.3 */
    struct cgroup_place group;
    uint64_t limit, kills;
    uint64_t blamed_bytes; /* the unpaged memory when `blame` was written */
    char blame[512];
    bool warned;
};

/* ---- Staying out of the way ---- */

/* Whether the process has a descriptor of that file, or may have. */
static bool holds_file(pid_t process, const struct stat *file)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/fd", process);
    DIR *const list = opendir(path);
    if (!list)
        return true;
    bool found = false;
    struct stat other;
    for (const struct dirent *entry; !found && (entry = readdir(list));)
        found = fstatat(dirfd(list), entry->d_name, &other, 0) == 0 &&
                other.st_dev == file->st_dev && other.st_ino == file->st_ino;
    closedir(list);
    return found;
}

/* The reader of a pipe waits for its last writer, which must not be us. */
static bool keeps_reader_waiting(pid_t program)
{
    struct stat stream;
    return fstat(STDERR_FILENO, &stream) == 0 &&
           (S_ISFIFO(stream.st_mode) || S_ISSOCK(stream.st_mode)) && !holds_file(program, &stream);
}

static bool close_inherited(int kept)
{
    DIR *const list = opendir("/proc/self/fd");
    if (!list)
        return false;
    for (const struct dirent *entry; (entry = readdir(list));) {
        const int fd = (int)strtol(entry->d_name, NULL, 10);
        if (entry->d_name[0] != '.' && fd != STDERR_FILENO && fd != kept && fd != dirfd(list))
            close(fd);
    }
    closedir(list);
    return true;
}

static bool is_running(pid_t process)
{
    char path[32], text[256];
    snprintf(path, sizeof path, "/proc/%d/stat", process);
    const char *const name_end = os_read_file(path, text, sizeof text) > 0 ? strrchr(text, ')') : 0;
    return name_end && strncmp(name_end, ") Z", strlen(") Z")) != 0;
}

/* Returns false once the program has ended. */
static bool wait_for(const struct watch *watch, uint64_t milliseconds)
{
    struct pollfd end = {watch->pidfd, POLLIN, 0};
    if (watch->pidfd >= 0)
        return poll(&end, 1, (int)milliseconds) <= 0;
    (void)poll(NULL, 0, (int)MIN(milliseconds, WAIT_WITHOUT_PIDFD_MS));
    return is_running(watch->program);
}

/* ---- Watching ---- */

/* Returns how many milliseconds may pass until the next look. */
static uint64_t look(struct watch *watch)
{
    const uint64_t danger = watch->limit - MIN(watch->limit / 8 + SLACK_BYTES, watch->limit / 4);
    const uint64_t unpaged = census_unpaged(&watch->group, watch->limit / 2);
    /* A kill may come between two looks, and takes the evidence with it. */
    if (unpaged >= MIN(danger, MAX(watch->limit / 2, watch->blamed_bytes + watch->limit / 16))) {
        struct text text = text_in(watch->blame, sizeof watch->blame);
        census_blame(&watch->group, &text);
        watch->blamed_bytes = unpaged;
    }
    if (unpaged < danger)
        return MIN(MAX((danger - unpaged) / GROWTH_BYTES_PER_MS, SHORTEST_WAIT_MS),
                   LONGEST_WAIT_MS);
    log_warning("a kill is near: %s of the limit of %s cannot be paged. %s",
                text_bytes(unpaged).text, text_bytes(watch->limit).text, watch->blame);
    watch->warned = true;
    return LONGEST_WAIT_MS;
}

static bool report_kill(const struct watch *watch)
{
    if (census_kills(&watch->group) <= watch->kills)
        return false;
    const bool has_news = !watch->warned && watch->blame[0];
    log_warning("the kernel has killed a process at the memory limit of %s%s%s",
                text_bytes(watch->limit).text, has_news ? ". When last seen, " : "",
                has_news ? watch->blame : "");
    return true;
}

/* The tightest limit if a cgroup sets it, or else 0. */
static uint64_t group_limit(struct limit_reader *reader)
{
    struct memory_limit limit;
    return reader && limit_read(reader, 0, &limit) && limit.kind != LIMIT_MACHINE ? limit.bytes : 0;
}

static void keep_watch(struct watch *watch)
{
    if (setsid() < 0 || chdir("/") != 0 || !close_inherited(watch->pidfd))
        return;
    (void)prctl(PR_SET_NAME, "userswap-watch");
    struct limit_reader *const reader = limit_open("");
    for (uint64_t delay = SHORTEST_WAIT_MS;;) {
        const bool running = wait_for(watch, delay);
        if (report_kill(watch) || !running)
            return;
        if (keeps_reader_waiting(watch->program)) {
            /* A program that is being killed has closed it too. */
            (void)wait_for(watch, SHORTEST_WAIT_MS);
            (void)report_kill(watch);
            return;
        }
        const uint64_t limit = group_limit(reader);
        watch->limit = limit ? limit : watch->limit;
        delay = watch->warned || !limit ? LONGEST_WAIT_MS : look(watch);
    }
}

/* The program must not find a child that it did not make, so the watcher is left an orphan. Where
 * orphans would come back to us, it stays a child that sends no signal, which `wait` overlooks. */
static bool branch_off(void)
{
    int is_reaper = 0;
    (void)prctl(PR_GET_CHILD_SUBREAPER, &is_reaper);
    const bool adopts = is_reaper || getpid() == 1;
    const long child = os_call(SYS_clone, 0);
    if (adopts)
        return child == 0;
    if (child == 0 && fork() != 0)
        _exit(EXIT_SUCCESS);
    if (child > 0)
        (void)waitpid((pid_t)child, NULL, __WALL);
    return child == 0;
}

void watch_start(void)
{
    static struct watch watch;
    const os_sigset mask = os_block_signals();
    struct limit_reader *const reader = limit_open("");
    watch.limit = group_limit(reader);
    limit_close(reader);
    if (watch.limit != 0 && cgroup_locate("", &watch.group)) {
        watch.program = getpid();
        watch.pidfd = (int)os_call(SYS_pidfd_open, watch.program, 0);
        watch.kills = census_kills(&watch.group);
        if (branch_off()) {
            os_set_signal_mask(0);
            keep_watch(&watch);
            _exit(EXIT_SUCCESS);
        }
        if (watch.pidfd >= 0)
            close(watch.pidfd);
    }
    os_set_signal_mask(mask);
}
