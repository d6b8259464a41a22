/* What a sleeping process has in the arena, when it meets a limit. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "preload/held.h"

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

RUN_CASES(CASE(locked_reservation), CASE(address_space_runs_out), CASE(no_room_to_wake),
          CASE(growth_needs_no_second_copy))
