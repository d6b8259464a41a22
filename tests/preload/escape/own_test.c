/* Programs that choose their own addresses. */
#include <stdlib.h>
#include <sys/mman.h>

#include "support/support.h"

#define GATE ((char *)0x47ff00000000)
#define ARENA ((char *)0x480000000000)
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

RUN_CASES(CASE(takes_gate), CASE(takes_arena), CASE(comes_too_late))
