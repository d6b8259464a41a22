/* What test programs share. A program is a table of named cases, one of which runs:
 *
 *     static void survives_eviction(void)
 *     {
 *         char *block = malloc(4 * MIB);
 *         fill(block, 4 * MIB, 1);
 *         evict(block, 4 * MIB);
 *         CHECK_FILLED(block, 4 * MIB, 1);
 *     }
 *     RUN_CASES(CASE(survives_eviction), CASE(another))
 *
 * A failed check prints its place and ends the process with status 1, from any thread or child.
 * Nothing here calls malloc. The measurements come from the kernel, never from the library. */
#ifndef TESTS_SUPPORT_SUPPORT_H
#define TESTS_SUPPORT_SUPPORT_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "../../src/os/kernel.h"
#include "facts.h"
#include "support/processor.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define PAGE_EXCESS (PAGE - 4 * KIB) /* for bounds, of which rounding to pages takes a part */
#define EXIT_SKIP 77

/* glibc has these from 2.34, and the library always. With neither, they are NULL. */
#if !__GLIBC_PREREQ(2, 34)
void closefrom(int lowest);
int close_range(unsigned first, unsigned last, int flags);
int execveat(int directory, const char *path, char *const *argv, char *const *envp, int flags);
pid_t _Fork(void);
#endif
#pragma weak closefrom
#pragma weak close_range
#pragma weak execveat
#pragma weak _Fork

#if !__GLIBC_PREREQ(2, 30)
#define gettid() ((pid_t)syscall(SYS_gettid))
#define tgkill(process, thread, signal) syscall(SYS_tgkill, process, thread, signal)
#endif

/* ---- Checks ---- */

_Noreturn void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
_Noreturn void skip(const char *reason);

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s", #condition))

/* Integers or pointers, compared as int64_t; both values are printed. */
#define CHECK_EQ(a, b) CHECK_ORDER(a, ==, b, #a " == " #b)
#define CHECK_NE(a, b) CHECK_ORDER(a, !=, b, #a " != " #b)
#define CHECK_LE(a, b) CHECK_ORDER(a, <=, b, #a " <= " #b)
#define CHECK_GE(a, b) CHECK_ORDER(a, >=, b, #a " >= " #b)
#define CHECK_ORDER(a, relation, b, text)                                                          \
    __extension__({                                                                                \
        int64_t left_ = (int64_t)(a);                                                              \
        int64_t right_ = (int64_t)(b);                                                             \
        left_ relation right_                                                                      \
            ? (void)0                                                                              \
            : FAIL("%s: %lld against %lld", text, (long long)left_, (long long)right_);            \
    })

/* `failed` makes a call and is true if it failed: CHECK_ERRNO(close(-1) == -1, EBADF). */
#define CHECK_ERRNO(failed, error) (errno = 0, CHECK(failed), CHECK_EQ(errno, error))

/* ---- Cases ---- */

struct test_case {
    const char *name;
    void (*run)(void);
};

/* Runs the case named by the last argument, or every case in turn if there is no argument. */
int run_cases(int argc, char **argv, const struct test_case *cases, size_t count);

#define CASE(function) ((struct test_case){#function, function})
#define RUN_CASES(...)                                                                             \
    int main(int argc, char **argv)                                                                \
    {                                                                                              \
        const struct test_case cases[] = {__VA_ARGS__};                                            \
        return run_cases(argc, argv, cases, sizeof cases / sizeof *cases);                         \
    }

/* A number from the environment, for tests that have a longer form. */
uint64_t env_number(const char *name, uint64_t otherwise);

double seconds_now(void); /* monotonic */

/* Waits for a child. Returns its exit status, or 128 plus the signal that ended it. */
int wait_for(pid_t child);

/* Runs a function in a forked child, and returns as wait_for does. */
int in_child(void (*function)(void));

/* ---- Data ---- */

uint64_t random_next(uint64_t *state); /* any state will do as a seed */

/* Bytes that depend on the seed and on the distance from `start`. Only the bits of each word that
 * are in fill_mask vary: all of them, unless a test wants data that compresses. */
#define COMPRESSIBLE UINT64_C(0xffff)
extern uint64_t fill_mask;
void fill(void *start, size_t size, uint64_t seed);
#define CHECK_FILLED(start, size, seed) check_filled_at(__FILE__, __LINE__, start, size, seed)
#define CHECK_ZERO(start, size) check_zero_at(__FILE__, __LINE__, start, size)
void check_filled_at(const char *file, int line, const void *start, size_t size, uint64_t seed);
void check_zero_at(const char *file, int line, const void *start, size_t size);

/* ---- The view from outside ---- */

/* By mincore, over every page that the range overlaps. */
size_t resident_pages(const void *start, size_t size);

/* Dirties other managed memory until no page of the range is resident; fails if that never
 * happens. A page that the range shares with something in constant use cannot be evicted. */
void evict(const void *start, size_t size);

/* Bytes that the process has passed to read and write calls. AIO is not among them. */
uint64_t bytes_read(void);
uint64_t bytes_written(void);

/* Bytes that the process has fetched from the disk, and sent or left dirty for it, by any means. */
uint64_t disk_bytes_read(void);
uint64_t disk_bytes_written(void);

size_t current_rss(void); /* bytes */
size_t peak_rss(void);

/* From /proc/self/maps, of the mappings that overlap the range. Paged memory that is shared has
 * been lent to the page cache. */
size_t mappings_in(const void *start, size_t size);
size_t shared_pages_in(const void *start, size_t size);

/* Takes all of vm.max_map_count but that many, with more at each call; and gives it all back. */
void take_mappings(size_t left);
void take_last_mappings(void); /* take_mappings(0) again, quickly */
void return_mappings(void);

/* The number that follows `key` in a small file such as /proc/self/status. */
uint64_t proc_number(const char *path, const char *key);

/* ---- Poorer kernels: seccomp filters, which last for good and pass to children ---- */

void refuse_call(long number, int error);

/* Only when the low half of that argument (from 0) has one of `bits` set. */
void refuse_call_with(long number, unsigned argument, uint32_t bits, int error);

/* userfaultfd, io_uring and process_madvise, as Docker's default profile does. */
void refuse_like_docker(void);

/* Guard markers, with EINVAL, as Linux before 6.13 does. Older headers lack their names. */
#define ADVICE_INSTALL_MARKERS 102
#define ADVICE_REMOVE_MARKERS 103
void refuse_markers(void);
bool has_markers(void);

/* Whether there is a userfaultfd to be had, and one that can catch writes. */
bool has_userfaultfd(void);

#endif
