/* The trace writer against its reader, without a pager. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "policy/simulation.h"
#include "stats/stats.h"
#include "stats/trace.h"

#define PATH "test.trace"

static struct references references;

static void start(const char *path)
{
    config.trace = path;
    trace_start();
}

static void load(const char *path)
{
    references_release(&references);
    read_file(&references, path);
}

static void load_with_pid(const char *format, pid_t pid)
{
    char path[64];
    CHECK_GE(snprintf(path, sizeof path, format, pid), 0);
    load(path);
}

static uint64_t page_at(uint32_t position)
{
    CHECK(position < references.length);
    return references.pages[reference_id(references.items[position])];
}

static size_t slurp(const char *path, char *bytes, size_t size)
{
    const int fd = open(path, O_RDONLY);
    const ssize_t length = read(fd, bytes, size);
    CHECK(length > 0 && (size_t)length < size && close(fd) == 0);
    return (size_t)length;
}

static void note_store(uint64_t peak)
{
    stats->compressed_from_bytes += 3 * MIB;
    stats->compressed_to_bytes += MIB;
    stats->single_reads += 5;
    stats->single_read_ns += 400000;
    stats->peak_pool_bytes = peak;
    stats->peak_disk_bytes_per_second = 100 * peak;
}

static void check_store(void)
{
    const uint64_t expected[TRACE_STORE_FIGURES] = {6 * MIB, 2 * MIB, 10, 800, 2 * MIB, 200 * MIB};
    for (size_t i = 0; i < TRACE_STORE_FIGURES; i++)
        CHECK_EQ(references.recording.store[i], expected[i]);
}

static void write_every_kind(void)
{
    note_store(0); /* before the recording, so it does not count */
    start(PATH);
    note_store(MIB);
    trace_sample();
    note_store(2 * MIB);
    trace_pages(TRACE_LOAD, TRACE_PAGE_LIMIT - 1, 1);
    trace_pages(TRACE_LOAD_DIRTY, 0, 1000);
    trace_pages(TRACE_TOUCH, 7, 1);
    trace_pages(TRACE_DIRTY, TRACE_PAGE_LIMIT - 1, 1);
    trace_record(TRACE_MOVE, 8, 2, 5000);
    trace_pages(TRACE_FREE, 7, 3);
    trace_pages(TRACE_TOUCH, 5001, 1);
    trace_pages(TRACE_LOAD, 7, 1);
    trace_end();
}

static void check_every_kind(void)
{
    CHECK(references.recorded && references.recording.finished);
    CHECK_EQ(references.recording.pages_loaded, 1002);
    CHECK_EQ(references.length, 1006);
    CHECK_EQ(page_at(0), TRACE_PAGE_LIMIT - 1);
    CHECK_EQ(page_at(1000), 999);
    CHECK_EQ(reference_use(references.items[1000]), USE_WRITE);
    CHECK_EQ(references.items[1002], references.items[0] | USE_WRITE);
    /* Only 7 was left to free, 9 lives on as 5001, and the new 7 is another page. */
    CHECK_EQ(references.items[1003], references.items[1001] | USE_FREE);
    CHECK_EQ(page_at(1004), 9);
    CHECK_NE(references.items[1005], references.items[1001]);
}

static void round_trip(void)
{
    write_every_kind();
    load(PATH);
    check_every_kind();
    check_store();
    CHECK_EQ(references.recording.pid, getpid());
    CHECK_EQ(references.page_bytes, PAGE);
    CHECK(strstr(references.recording.program, "trace_files"));
}

/* Each file is what round_trip wrote when its version was new. Never write one again. */
static void version_1_stays_readable(void)
{
    load(getenv("TEST_TRACE"));
    check_every_kind();
    CHECK_EQ(references.page_bytes, 4096);
}

static void version_2_stays_readable(void)
{
    load(getenv("TEST_TRACE_2"));
    check_every_kind();
    check_store();
}

/* This one was written on a kernel with large pages. */
static void version_3_stays_readable(void)
{
    load(getenv("TEST_TRACE_3"));
    check_every_kind();
    check_store();
    CHECK_EQ(references.page_bytes, 16384);
}

static void is_compact(void)
{
    struct stat status;
    uint64_t seed = 1;
    start(PATH);
    for (int i = 0; i < 10000; i++)
        trace_pages(TRACE_LOAD, (uint32_t)(random_next(&seed) % 262144), 1);
    CHECK_EQ(stat(PATH, &status), 0);
    CHECK_LE(status.st_size, 6 * 10000);
}

static void record_and_die(void)
{
    start(PATH);
    trace_pages(TRACE_LOAD, 3, 2);
    CHECK_EQ(raise(SIGKILL), 0);
}

static void survives_a_kill(void)
{
    CHECK_EQ(in_child(record_and_die), 128 + SIGKILL);
    load(PATH);
    CHECK(references.length == 2 && !references.recording.finished);
}

static void any_prefix_is_readable(void)
{
    char bytes[4096] = {0};
    write_every_kind();
    const size_t size = slurp(PATH, bytes, sizeof bytes);
    uint32_t before = 0;
    for (size_t length = sizeof(struct trace_header); length <= size + 100; length++) {
        references_release(&references);
        if (!read_bytes(&references, bytes, length, NULL))
            CHECK(before == 0 && strstr(references.error, "holds no faults"));
        CHECK_GE(references.length, before);
        before = references.length;
        const uint64_t *const store = references.recording.store;
        CHECK_EQ(store[TRACE_COMPRESSED_FROM_BYTES], 3 * store[TRACE_COMPRESSED_TO_BYTES]);
    }
    check_every_kind();
}

static void expect_error(char *bytes, size_t size, size_t at, char value, const char *error)
{
    const char original = bytes[at];
    bytes[at] = value;
    references_release(&references);
    if (read_bytes(&references, bytes, size, NULL) || !strstr(references.error, error))
        FAIL("expected \"%s\", got \"%s\"", error, references.error);
    bytes[at] = original;
}

/* It follows the policy's name. */
static size_t place_of_page_size(const char *bytes, size_t size)
{
    const char *const name = memmem(bytes, size, "fifo", 4);
    CHECK(name);
    return (size_t)(name + 4 - bytes);
}

static void damage_is_named(void)
{
    char bytes[4096];
    write_every_kind();
    const size_t size = slurp(PATH, bytes, sizeof bytes);
    const size_t version = offsetof(struct trace_header, version);
    expect_error(bytes, size, version, 4, "has version 4, and this userswap reads versions 1 to 3");
    const size_t page_size = place_of_page_size(bytes, size);
    expect_error(bytes, size, page_size, (char)0x81, "no page has that size");
    expect_error(bytes, size, page_size, 0, "no page has that size");
    expect_error(bytes, size, version, 0, "its version is 0");
    expect_error(bytes, size, TRACE_MAGIC_BYTES - 2, '\n', "line ends were converted");
    expect_error(bytes, size, size - 1, 99, "an unknown kind of record");
    expect_error(bytes, size, sizeof(struct trace_header), 0, "at byte 24: a gap");
    expect_error(bytes, 12, 0, bytes[0], "the header is cut short");
    expect_error(bytes, slurp(getenv("TEST_TRACE_2"), bytes, sizeof bytes), version, 1,
                 "an unknown kind of record");
}

static void a_new_run_replaces_the_old(void)
{
    CHECK_EQ(in_child(write_every_kind), 0);
    survives_a_kill();
}

static pid_t child_that_loads(uint32_t pages)
{
    const pid_t child = fork();
    if (child == 0) {
        trace_after_fork();
        trace_pages(TRACE_DIRTY, 1, 1);
        if (pages)
            trace_pages(TRACE_LOAD, 100, pages);
        trace_end();
        _exit(0);
    }
    CHECK_EQ(wait_for(child), 0);
    return child;
}

static void a_child_has_its_own_file(void)
{
    start(PATH);
    trace_pages(TRACE_LOAD, 1, 1);
    const pid_t busy = child_that_loads(3), idle = child_that_loads(0);
    trace_pages(TRACE_LOAD, 2, 1);
    load(PATH);
    CHECK(references.length == 2 && page_at(1) == 2);
    load_with_pid(PATH ".%d", busy);
    CHECK(references.length == 3 && page_at(0) == 100);
    char path[64];
    CHECK_GE(snprintf(path, sizeof path, PATH ".%d", idle), 0);
    CHECK_ERRNO(access(path, F_OK) != 0, ENOENT);
}

static void a_pattern_names_each_process(void)
{
    start("%p.trace");
    load_with_pid("%d.trace", child_that_loads(3));
    CHECK_EQ(references.length, 3);
}

static void second_image(void)
{
    start(PATH);
    trace_pages(TRACE_LOAD, 1, 2);
}

static pid_t run_second_image(bool record_first)
{
    const pid_t child = fork();
    if (child == 0) {
        if (record_first)
            second_image();
        execl("/proc/self/exe", "second", "second_image", NULL);
        FAIL("exec");
    }
    CHECK_EQ(wait_for(child), 0);
    return child;
}

static void exec_continues_with_new_pages(void)
{
    run_second_image(true);
    load(PATH);
    CHECK(references.accesses == 4 && references.distinct == 4 && references.peak_live == 2);
    CHECK_EQ(strcmp(references.recording.program, "second"), 0);
}

static void a_file_in_use_is_left_alone(void)
{
    write_every_kind();
    load_with_pid(PATH ".%d", run_second_image(false));
    CHECK_EQ(references.length, 2);
    load(PATH);
    check_every_kind();
}

/* The limit applies to stderr too if that is a file, so it leaves room for the warning. */
static void a_failed_write_only_warns(void)
{
    start(PATH);
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &(struct rlimit){2000, 2000}), 0);
    for (uint32_t page = 0; page < 1000; page++)
        trace_pages(TRACE_LOAD, page, 1);
    load(PATH);
    CHECK(references.length > 100 && references.length < 1000);
}

RUN_CASES(CASE(round_trip), CASE(version_1_stays_readable), CASE(version_2_stays_readable),
          CASE(version_3_stays_readable), CASE(is_compact), CASE(survives_a_kill),
          CASE(any_prefix_is_readable), CASE(damage_is_named), CASE(a_new_run_replaces_the_old),
          CASE(a_child_has_its_own_file), CASE(a_pattern_names_each_process), CASE(second_image),
          CASE(exec_continues_with_new_pages), CASE(a_file_in_use_is_left_alone),
          CASE(a_failed_write_only_warns))
