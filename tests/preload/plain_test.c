/* What a sleeping process has in the arena, when it meets a limit or a child takes it over. The cap
 * is 192 MiB, so that up to 12 stay unpaged. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "preload/sleep.h"

#define CAP (192 * MIB)
#define HELD (8 * MIB)

static char *held;

/* So much that the quota has no room for a child's copy. */
static void hold(void)
{
    CHECK((held = mmap(NULL, HELD, READ_WRITE, ANONYMOUS, -1, 0)) != MAP_FAILED);
    fill(held, HELD, 1);
    CHECK(!is_filtered());
}

static void outgrow(void)
{
    char *const block = malloc(CAP + 32 * MIB);
    fill(block, CAP + 32 * MIB, 9);
    CHECK_FILLED(block, CAP + 32 * MIB, 9);
    free(block);
}

static void use_stack(void)
{
    char frame[32 * KIB];
    fill(frame, sizeof frame, 2);
    outgrow();
    CHECK_FILLED(frame, sizeof frame, 2);
}

static char *stack;

static void enter_stack(void)
{
    CHECK(is_filtered());
    call_at(stack + MIB, use_stack);
}

/* Its lower pages were never touched, so the child's first fault is on that stack. */
static void heir_on_a_coroutine(void)
{
    hold();
    CHECK((stack = mmap(NULL, MIB, READ_WRITE, ANONYMOUS, -1, 0)) != MAP_FAILED);
    stack[MIB - 1] = 1;
    CHECK_EQ(in_child(enter_stack), 0);
}

/* If they were still there, the kernel could drop them behind the pager's back. */
static void reuse_freed(void)
{
    CHECK(is_filtered());
    CHECK_EQ(resident_pages(held, HELD / 2), 0);
    outgrow();
    fill(held, HELD, 2);
    CHECK_FILLED(held, HELD, 2);
}

static void heir_of_lazily_freed(void)
{
    hold();
    CHECK_ERRNO(madvise(held + 1, HELD / 2, MADV_FREE) == -1, EINVAL);
    CHECK_FILLED(held, HELD, 1);
    CHECK_EQ(madvise(held, HELD / 2, MADV_FREE), 0);
    CHECK(!is_filtered());
    CHECK_EQ(in_child(reuse_freed), 0);
    fill(held, HELD, 1);
    outgrow();
    CHECK_EQ(madvise(held, HELD / 2, MADV_FREE), 0);
    CHECK_EQ(in_child(reuse_freed), 0);
}

static void write_to_segment(void)
{
    CHECK(is_filtered());
    outgrow();
    CHECK_FILLED(held, MIB / 4, 2);
    fill(held, MIB / 4, 3);
}

static void heir_of_a_segment(void)
{
    hold();
    const int id = shmget(IPC_PRIVATE, MIB / 4, 0600);
    const void *const attached = shmat(id, held, SHM_REMAP);
    CHECK(shmctl(id, IPC_RMID, NULL) == 0 && attached == held && !is_filtered());
    fill(held, MIB / 4, 2);
    CHECK_EQ(in_child(write_to_segment), 0);
    CHECK_FILLED(held, MIB / 4, 3);
}

static FILE *stream;

static void read_stream(void)
{
    outgrow();
    CHECK_EQ(resident_pages(held + HELD / 2, MIB), 0);
    CHECK_EQ(fgetc(stream), 0);
}

static void heir_of_a_stream_buffer(void)
{
    hold();
    CHECK((stream = fopen("/dev/zero", "r")) && setvbuf(stream, held, _IOFBF, 64 * KIB) == 0);
    CHECK_EQ(in_child(read_stream), 0);
}

static void check_held(void)
{
    CHECK_FILLED(held, HELD, 1);
}

/* Nothing can be paged, and a child that is about to exec has no need to say so. */
static void heir_of_a_ring(void)
{
    char parameters[120] = {0};
    if (syscall(SYS_io_uring_setup, 1, parameters) < 0)
        skip("no io_uring");
    hold();
    CHECK_EQ(in_child(check_held), 0);
}

static void locked_reservation(void)
{
    char *const reserved = reserve(32 * MIB);
    if (mlockall(MCL_CURRENT | MCL_FUTURE) != 0)
        skip("mlockall needs root");
    CHECK_EQ(mprotect(reserved, 32 * MIB, READ_WRITE), 0);
    CHECK_EQ(resident_pages(reserved, 32 * MIB), 32 * MIB / PAGE);
    CHECK_ERRNO(madvise(reserved, PAGE, MADV_DONTNEED) == -1, EINVAL);
}

/* ---- RLIMIT_AS ---- */

static size_t room, piece;

static void leave_room(void)
{
    char text[64] = {0};
    const int fd = open("/proc/self/statm", O_RDONLY);
    CHECK(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    const struct rlimit limit = {strtoul(text, NULL, 10) * PAGE + room, RLIM_INFINITY};
    CHECK_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

static void take_all_and_free(void)
{
    static char *pieces[64 * KIB];
    size_t count = 0;
    leave_room();
    for (; (pieces[count] = malloc(piece)); count++)
        fill(pieces[count], piece, count);
    CHECK_EQ(errno, ENOMEM);
    CHECK_GE(count * piece + 4 * MIB, room / 2);
    while (mmap(NULL, PAGE, PROT_NONE, ANONYMOUS, -1, 0) != MAP_FAILED)
        continue;
    while (count-- > 0) {
        CHECK_FILLED(pieces[count], piece, count);
        free(pieces[count]);
    }
}

static void take_all_asleep(void)
{
    take_all_and_free();
    CHECK(!is_filtered());
}

static void address_space_runs_out(void)
{
    room = 10 * MIB;
    for (piece = KIB; piece < MIB; piece *= 17)
        CHECK_EQ(in_child(take_all_asleep), 0);
}

static void no_room_to_wake(void)
{
    piece = 300000;
    for (room = 10 * MIB; room < 56 * MIB; room += room < 16 * MIB ? MIB / 4 : 2 * MIB)
        CHECK_EQ(in_child(take_all_and_free), 0);
}

static void growth_needs_no_second_copy(void)
{
    hold();
    CHECK(mmap(held + HELD, PAGE, PROT_NONE, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) ==
          held + HELD);
    room = 3 * MIB;
    leave_room();
    const char *const moved = mremap(held, HELD, HELD + MIB, MREMAP_MAYMOVE);
    CHECK(moved != MAP_FAILED && moved != held);
    CHECK_FILLED(moved, HELD, 1);
}

RUN_CASES(CASE(heir_on_a_coroutine), CASE(heir_of_lazily_freed), CASE(heir_of_a_segment),
          CASE(heir_of_a_stream_buffer), CASE(heir_of_a_ring), CASE(locked_reservation),
          CASE(address_space_runs_out), CASE(no_room_to_wake), CASE(growth_needs_no_second_copy))
