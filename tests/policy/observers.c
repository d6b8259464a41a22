/* The daemon's log, the working-set estimate and the thrashing warning, in a running program. */
#include <userswap.h>

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/config.h"
#include "stats/report.h"
#include "support/support.h"

#define PATIENCE 20 /* seconds */

static volatile char *memory;

static void set_up(size_t pages, size_t frames)
{
    userswap_set_size(frames * PAGE);
    memory = userswap_alloc(pages * PAGE);
    CHECK(memory);
    memset((char *)memory, 1, pages * PAGE);
}

static void visit(size_t first, size_t count)
{
    for (size_t page = first; page < first + count; page++)
        CHECK_EQ(memory[page * PAGE], 1);
}

/* ---- The daemon ---- */

static uint64_t field(const char *line, const char *name)
{
    const char *at = strstr(line, name);
    if (!at)
        FAIL("no%s in: %s", name, line);
    return strtoull(at + strlen(name), NULL, 10);
}

static void log_adds_up_to_the_statistics(void)
{
    uint64_t seed = 1, runs = 0, scanned = 0, deactivated = 0, reactivated = 0, freed = 0,
             flushed = 0;
    set_up(256, 128);
    for (int i = 0; i < 500; i++)
        visit(random_next(&seed) % 256, 1);
    FILE *log = fopen("daemon.log", "r");
    CHECK(log);
    for (char line[400]; fgets(line, sizeof line, log); runs++) {
        CHECK(strstr(line, "userswap: pageout: cause=pressure queues="));
        CHECK_EQ(field(line, " active=") + field(line, " inactive=") + field(line, " free="), 128);
        scanned += field(line, " scanned=");
        deactivated += field(line, " deactivated=");
        reactivated += field(line, " reactivated=");
        freed += field(line, " freed=");
        flushed += field(line, " flushed=");
    }
    CHECK_EQ(fclose(log), 0);
    CHECK(runs > 0 && runs == stats->daemon_runs && scanned == stats->pages_scanned);
    CHECK(deactivated > 0 && deactivated == stats->pages_deactivated);
    CHECK(reactivated > 0 && reactivated == stats->pages_reactivated);
    CHECK(freed > 0 && freed == stats->pages_freed);
    CHECK(flushed > 0 && flushed == stats->pages_flushed);
    CHECK_EQ(stats->active_pages + stats->inactive_pages + stats->free_pages, 128);
}

static void idle_program_is_scanned_to_syslog(void)
{
    const struct sockaddr_un address = {AF_UNIX, "log.socket"};
    const int server = socket(AF_UNIX, SOCK_DGRAM, 0);
    CHECK_EQ(bind(server, (const struct sockaddr *)&address, sizeof address), 0);
    CHECK_EQ(setsockopt(server, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){PATIENCE, 0},
                        sizeof(struct timeval)),
             0);
    set_up(32, 128);
    for (char line[400] = " inactive=0"; field(line, " inactive=") < 32;) {
        memset(line, 0, sizeof line);
        CHECK(recv(server, line, sizeof line - 1, 0) > 0);
        CHECK(strncmp(line, "<14>userswap[", 13) == 0 && strstr(line, ": cause=period queues="));
    }
    CHECK_EQ(resident_pages((char *)memory, 32 * PAGE), 32);
    visit(0, 32);
    CHECK_GE(stats->soft_faults, 32);
}

/* A shell closes a descriptor and counts on the next open to give that number back. */
static void periodic_log_takes_no_descriptor(void)
{
    set_up(32, 128);
    const int lowest = open("/dev/null", O_RDONLY);
    CHECK_EQ(close(lowest), 0);
    for (const double start = seconds_now(); stats->daemon_runs < 30;) {
        CHECK_EQ(dup(STDERR_FILENO), lowest);
        CHECK_EQ(close(lowest), 0);
        CHECK(seconds_now() < start + PATIENCE);
    }
    CHECK_EQ(access("daemon.log", R_OK), 0);
}

static void scan_in_child(void)
{
    memory = userswap_alloc(PAGE);
    CHECK(memory && memory[0] == 0);
    for (const double start = seconds_now(); stats->daemon_runs == 0; usleep(1000))
        CHECK(seconds_now() < start + PATIENCE);
}

static void a_child_has_its_own_daemon(void)
{
    set_up(32, 128);
    CHECK_EQ(in_child(scan_in_child), 0);
}

/* ---- The working set ---- */

/* The estimate must settle within a tenth, and stay there for a whole window. */
static void phase(size_t first, size_t count)
{
    const double start = seconds_now(), window = (double)config.working_set_ns / 1e9;
    for (double wrong_at = start; seconds_now() < wrong_at + window; usleep(5000)) {
        visit(first, count);
        const uint64_t estimate = stats->working_set_bytes / PAGE;
        if (estimate < count - count / 10 || estimate > count + count / 10)
            wrong_at = seconds_now();
        if (seconds_now() > start + PATIENCE)
            FAIL("%zu pages are estimated as %lu", count, estimate);
    }
}

static void working_set_follows_phases(void)
{
    set_up(4096, 3500);
    phase(100, 1500);
    phase(3000, 333);
    phase(700, 3000);
    phase(0, 0);
}

/* The kernel's count of this process's huge pages. */
static size_t huge_bytes(void)
{
    char text[4096] = "";
    const int fd = open("/proc/self/smaps_rollup", O_RDONLY);
    CHECK(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    return field(text, "AnonHugePages:") * KIB;
}

static void working_set_leaves_huge_pages_whole(void)
{
    CHECK(userswap_alloc(GIB)); /* so that it takes huge pages even where they are slow to get */
    set_up(16384, 20000);
    phase(1300, 9000);
    phase(11111, 2900);
    if (stats->huge_frames_moved < 30 || huge_bytes() == 0)
        skip("no huge pages");
    CHECK_GE(huge_bytes(), 32 * MIB);
}

/* ---- Thrashing ---- */

static bool has_warned(void)
{
    return access("warnings", F_OK) == 0;
}

/* Returns the LORM that the one warning suggests. */
static size_t suggestion(void)
{
    char text[400] = "";
    const int fd = open("warnings", O_RDONLY);
    CHECK(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    CHECK(strstr(text, "userswap: thrashing: ") == text && !strchr(text, '\n')[1]);
    return field(text, "a LORM of about ") * MIB;
}

static void thrash(size_t pages, bool at_random)
{
    uint64_t seed = 1;
    set_up(pages, 512);
    double until = seconds_now() + PATIENCE;
    for (size_t i = 0; seconds_now() < until; i++) {
        visit((at_random ? random_next(&seed) : i) % pages, 1);
        if (i % 64 == 0 && until > seconds_now() + 1 && has_warned())
            until = seconds_now() + 2.5 * (double)config.thrash_ns / 1e9;
    }
    CHECK_LE(suggestion(), 2 * pages * PAGE);
    userswap_set_size(suggestion());
    visit(0, pages);
    CHECK_EQ(resident_pages((char *)memory, pages * PAGE), pages);
}

static void a_loop_that_just_misses_is_thrashing(void)
{
    thrash(600, false);
}

static void random_refaults_are_thrashing(void)
{
    thrash(700, true);
}

static void streaming_is_not_thrashing(void)
{
    set_up(2048, 256);
    for (const double start = seconds_now(); seconds_now() < start + 0.3;)
        visit(0, 2048);
    CHECK(stats->swap_read_bytes > 0 && !has_warned());
}

/* ---- The effective access time ---- */

static void access_time_is_the_textbooks(void)
{
    static struct stats_record record;
    char buffer[STATS_TEXT_BYTES];
    struct text text = text_in(buffer, sizeof buffer);
    record.counts.faults = 1000;
    record.counts.stall_ns = 1000 * UINT64_C(4000000);
    record.counts.user_time_ns = 999000 * 50;
    stats_write_json(&text, &record);
    CHECK_EQ(field(buffer, "\"fault_overhead_ns\":"), 4000000);
    CHECK_EQ(field(buffer, "\"access_time_ns\":"), 4050);
}

RUN_CASES(CASE(log_adds_up_to_the_statistics), CASE(idle_program_is_scanned_to_syslog),
          CASE(periodic_log_takes_no_descriptor), CASE(a_child_has_its_own_daemon),
          CASE(working_set_follows_phases), CASE(working_set_leaves_huge_pages_whole),
          CASE(a_loop_that_just_misses_is_thrashing), CASE(random_refaults_are_thrashing),
          CASE(streaming_is_not_thrashing), CASE(access_time_is_the_textbooks))
