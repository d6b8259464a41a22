/* launch [FLAGS] -- PROGRAM...: runs one test or benchmark in a scratch directory of its own, and
 * judges how it ended. The flags are the options of test_add in tests/harness.cmake, in lower case
 * (--max-rss 16M), and these:
 *
 *   --library PATH   the library for --preload and $TEST_LIBRARY
 *   --docker         refuses the system calls that Docker does
 *   --no-markers     refuses guard markers, as Linux before 6.13 does
 *   --engine NAME    sets USERSWAP_ENGINE, or means --docker if it is "docker". With "-old" at its
 *                    end, it adds --no-markers
 *   --kernel-swap    lets the kernel swap under --cap
 *   --disk-bytes N, --disk-requests N
 *                    together, limit what the scratch directory's disk does a second, each way
 *   --report PATH    writes the time, the peak memory and the status there as JSON
 *
 * Scratch directories go in $TEST_TMPDIR, or else /var/tmp. Caps are children of the cgroup
 * directory $TEST_CGROUP, or else of our own. Exits 0, 1, or 77 for a skip. */
#ifndef TESTS_SUPPORT_LAUNCH_LAUNCH_H
#define TESTS_SUPPORT_LAUNCH_LAUNCH_H

#include <limits.h>

#include "support/support.h"

#define NOBODY 65534
#define MAX_LISTED 64

struct word_list {
    char *words[MAX_LISTED];
    size_t count;
};

struct options {
    char **command;
    struct word_list env, files;
    const char *library, *stdout_pattern, *stderr_pattern, *report;
    uint64_t timeout, cap, tmpfs, max_rss; /* 0 for none */
    uint64_t disk_bytes, disk_requests;
    int status; /* expected, as wait gives it */
    bool preload, docker, no_markers, kernel_swap, quiet, no_files_left, keep_user, read_only;
};

struct outcome {
    int status;
    bool timed_out;
    double seconds;
    uint64_t peak_rss, peak_charged;
    int stdout_copy, stderr_copy; /* descriptors, or -1 where nothing was captured */
};

void options_parse(int argc, char **argv, struct options *options);

/* Fills a buffer of PATH_MAX bytes, and returns it. */
char *path_join(char *path, const char *directory, const char *name);

void scratch_create(void);
const char *scratch_work(void);
const char *scratch_files(void);
void scratch_copy_in(const char *path);
const char *scratch_copy_of(const char *word); /* the word itself if it names no copied file */
void scratch_mount_tmpfs(uint64_t size);       /* for this process and its children */
void scratch_deny_writes(void);                /* the same; /tmp and /var/tmp too */
bool scratch_is_empty(void);
void scratch_remove(void);

/* Each limit puts the caller in a cgroup. */
void cap_plan(void); /* chooses their names */
void cap_memory(uint64_t bytes, bool kernel_swap);
void cap_disk(const char *directory, uint64_t bytes, uint64_t requests);
uint64_t cap_peak(void);
void cap_remove(void);

/* Reports on the run, and returns the launcher's exit status. */
int verdict(const struct options *options, const struct outcome *outcome);

#endif
