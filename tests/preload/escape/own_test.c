/* Programs that choose their own addresses. */
#include <stdlib.h>
#include <sys/mman.h>

#include "support/support.h"

#define ARENA promised_arena()
#define GATE (ARENA - 4 * GIB)
#define FAR ((uintptr_t)ARENA / 18) /* 4 TiB, unless addresses have more or fewer than 47 bits */
#define RESERVE (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)

static void check_unpaged(void)
{
    char *const block = malloc(16 * MIB);
    fill(block, 16 * MIB, 1);
    CHECK_GE(resident_pages(block, 16 * MIB), 16 * MIB / PAGE);
    CHECK_FILLED(block, 16 * MIB, 1);
    free(block);
}

static void check_paged(void *start, size_t size)
{
    fill(start, size, 1);
    evict(start, size);
    CHECK_FILLED(start, size, 1);
}

static void takes_gate(void)
{
    CHECK_EQ(mmap(GATE, MIB, PROT_NONE, RESERVE | MAP_FIXED, -1, 0), GATE);
    check_unpaged();
}

static void takes_arena(void)
{
    char *const start = ARENA - GIB;
    CHECK_EQ(mmap(start, 2 * GIB, PROT_NONE, RESERVE | MAP_FIXED_NOREPLACE, -1, 0), start);
    CHECK_EQ(mprotect(ARENA, MIB, PROT_READ | PROT_WRITE), 0);
    fill(ARENA, MIB, 2);
    check_unpaged();
    CHECK_FILLED(ARENA, MIB, 2);
}

static void comes_too_late(void)
{
    char *const block = malloc(MIB);
    CHECK_ERRNO(mmap(GATE, MIB, PROT_NONE, RESERVE | MAP_FIXED, -1, 0) == MAP_FAILED, ENOMEM);
    check_paged(block, MIB);
    free(block);
}

static void hint_is_honoured(void)
{
    char *const wish = (char *)(200 * GIB);
    const int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    CHECK_EQ(mmap(wish, MIB, PROT_READ | PROT_WRITE, flags, -1, 0), wish);
    fill(wish, MIB, 2);
    /* There is nothing to be gained where the kernel would choose another address too. */
    check_paged(mmap(wish, MIB, PROT_READ | PROT_WRITE, flags, -1, 0), MIB);
    CHECK_FILLED(wish, MIB, 2);
}

static void hint_for_each_piece(void)
{
    char *piece = NULL;
    for (size_t i = 0; i < 40; i++)
        piece = mmap((char *)((200 + i) * GIB), MIB, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    check_paged(piece, MIB);
}

/* Tries one address after another, as the JVM does. */
static char *reserve_exactly(size_t tries)
{
    for (char *wish = (char *)FAR; tries-- > 0; wish += GIB) {
        char *const got = mmap(wish, GIB, PROT_NONE, RESERVE, -1, 0);
        if (got == wish)
            return got;
        CHECK_EQ(munmap(got, GIB), 0);
    }
    return NULL;
}

static void reservations_stay_paged(void)
{
    for (size_t round = 0; round < 10; round++) {
        CHECK(!reserve_exactly(100));
        char *const heap = mmap((char *)(200 * GIB), GIB, PROT_NONE, RESERVE, -1, 0);
        CHECK_EQ(mprotect(heap, MIB, PROT_READ | PROT_WRITE), 0);
        check_paged(heap, MIB);
    }
}

static void insists_on_reservation(void)
{
    char *const first = reserve_exactly(8192);
    CHECK(first);
    CHECK_EQ(mmap(first + FAR, GIB, PROT_NONE, RESERVE, -1, 0), first + FAR);
    check_paged(malloc(MIB), MIB);
}

RUN_CASES(CASE(hint_is_honoured), CASE(hint_for_each_piece), CASE(reservations_stay_paged),
          CASE(insists_on_reservation), CASE(takes_gate), CASE(takes_arena), CASE(comes_too_late))
