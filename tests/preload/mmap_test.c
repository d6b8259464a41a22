/* The memory calls, on memory that has been sent to disk, under a LORM of 4M. */
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "preload/heap_support.h"

#define PAGES_IN_MIB (MIB / PAGE)
#define MOVE_TO (MREMAP_MAYMOVE | MREMAP_FIXED)

static char *memory;
static sigjmp_buf recovery;

static void recover(int number)
{
    siglongjmp(recovery, number);
}

static bool faults(volatile char *address, bool writing)
{
    volatile bool faulted = true;
    CHECK(signal(SIGSEGV, recover) != SIG_ERR);
    if (sigsetjmp(recovery, 1) == 0) {
        const char byte = *address;
        if (writing)
            *address = byte;
        faulted = false;
    }
    CHECK(signal(SIGSEGV, SIG_DFL) != SIG_ERR);
    return faulted;
}

static void check_outer_thirds(void)
{
    check_pages(memory, MIB, 0);
    check_pages(memory + 2 * MIB, MIB, 2 * PAGES_IN_MIB);
}

static void partial_munmap(void)
{
    memory = swapped_out_mapping(3 * MIB);
    CHECK_EQ(munmap(memory + MIB, MIB - 1), 0);
    CHECK(faults(memory + MIB, false) && faults(memory + 2 * MIB - 1, false));
    CHECK_ERRNO(mprotect(memory + MIB, PAGE, PROT_READ) == -1, ENOMEM);
    CHECK_ERRNO(msync(memory, 3 * MIB, MS_SYNC) == -1, ENOMEM);
    check_outer_thirds();
    CHECK_ERRNO(madvise(memory, 3 * MIB, MADV_DONTNEED) == -1, ENOMEM);
    CHECK_ZERO(memory + 2 * MIB, MIB);
    CHECK_EQ(mmap(memory + MIB, PAGE, READ_WRITE, ANONYMOUS, -1, 0), memory + MIB);
    CHECK_EQ(munmap(memory, 3 * MIB), 0);
}

static void fixed_over_region(void)
{
    memory = swapped_out_mapping(3 * MIB);
    char *const middle = memory + MIB;
    CHECK_ERRNO(mmap(middle, MIB, READ_WRITE, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == MAP_FAILED,
                EEXIST);
    CHECK_EQ(mmap(middle, MIB, READ_WRITE, ANONYMOUS | MAP_FIXED, -1, 0), middle);
    CHECK_ZERO(middle, MIB);
    check_pages(swapped_out(middle, MIB), MIB, 0);
    check_outer_thirds();
}

static void file_over_region(void)
{
    memory = swapped_out_mapping(3 * MIB);
    char *const middle = memory + MIB;
    const int flags = MAP_SHARED | MAP_FIXED;
    CHECK_ERRNO(mmap(middle, MIB, READ_WRITE, flags, 500, 0) == MAP_FAILED, EBADF);
    check_pages(middle, MIB, PAGES_IN_MIB);
    const int fd = open("file", O_RDWR | O_CREAT, 0600);
    CHECK_EQ(ftruncate(fd, 2 * MIB), 0);
    CHECK_EQ(mmap(middle, MIB, READ_WRITE, flags, fd, 0), middle);
    char byte = 0;
    middle[0] = 'x';
    CHECK(pread(fd, &byte, 1, 0) == 1 && byte == 'x');
    const char *const grown = mremap(middle, MIB, 2 * MIB, MREMAP_MAYMOVE);
    CHECK(grown != MAP_FAILED && grown[0] == 'x' && faults(middle, false));
    check_outer_thirds();
}

static void reserve_then_commit(void)
{
    memory = mmap(NULL, 64 * GIB, PROT_NONE, ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(memory != MAP_FAILED && faults(memory, false));
    CHECK_EQ(mprotect(memory + GIB, MIB, READ_WRITE), 0);
    CHECK_EQ(mmap(memory, MIB, READ_WRITE, ANONYMOUS | MAP_FIXED, -1, 0), memory);
    check_pages(swapped_out(memory + GIB, MIB), MIB, 0);
    check_pages(swapped_out(memory, MIB), MIB, 0);
    CHECK_EQ(mmap(memory, MIB, PROT_NONE, ANONYMOUS | MAP_FIXED, -1, 0), memory);
    CHECK_EQ(mprotect(memory, MIB, PROT_READ), 0);
    CHECK_ZERO(memory, MIB);
}

static void protection(void)
{
    memory = swapped_out_mapping(3 * MIB);
    CHECK_EQ(mprotect(memory, MIB, PROT_READ), 0);
    CHECK_EQ(pkey_mprotect(memory + MIB, MIB, PROT_NONE, -1), 0);
    CHECK(faults(memory, true) && !faults(memory, false) && faults(memory + MIB, false));
    CHECK(!faults(memory + 2 * MIB, true));
    evict(memory, 3 * MIB);
    CHECK_EQ(mprotect(memory, 3 * MIB, READ_WRITE), 0);
    CHECK(!faults(memory, true));
    check_pages(memory, 3 * MIB, 0);
}

static void executable(void)
{
    memory = swapped_out_mapping(MIB);
    write_function(memory, 42);
    for (int prot = PROT_EXEC; prot <= (PROT_EXEC | READ_WRITE); prot++) {
        CHECK_EQ(mprotect(memory, MIB, prot), 0);
        evict(memory, MIB);
        CHECK_EQ(((int (*)(void))memory)(), 42);
    }
}

static void remap(void)
{
    memory = swapped_out_mapping(3 * MIB);
    const uint64_t before = disk_bytes_read() + bytes_read();
    CHECK_ERRNO(mremap(memory, MIB, 2 * MIB, 0) == MAP_FAILED, ENOMEM);
    char *const moved = mremap(memory + MIB, MIB, 64 * MIB, MREMAP_MAYMOVE);
    CHECK(moved != MAP_FAILED && faults(memory + MIB, false));
    CHECK_EQ(disk_bytes_read() + bytes_read(), before);
    check_pages(moved, MIB, PAGES_IN_MIB);
    CHECK_ZERO(moved + 63 * MIB, MIB);
    CHECK_EQ(mremap(moved, 64 * MIB, MIB, 0), moved);
    CHECK_EQ(mremap(moved, MIB, MIB, MOVE_TO, memory + MIB), memory + MIB);
    check_pages(memory, 3 * MIB, 0);
    const char *const copy = mremap(memory, MIB, MIB, MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL);
    CHECK(copy != MAP_FAILED);
    check_pages(copy, MIB, 0);
    CHECK_ZERO(memory, MIB);
}

static void remap_to_and_from_unpaged(void)
{
    memory = swapped_out_mapping(3 * MIB);
    char *const outside = mmap(NULL, MIB, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(mremap(memory + MIB, MIB, MIB, MOVE_TO, outside), outside);
    CHECK(faults(memory + MIB, false));
    CHECK_EQ(mremap(outside, MIB, MIB, MOVE_TO, memory + MIB), memory + MIB);
    check_pages(memory, 3 * MIB, 0);
}

static char *grown_from_small(int flags, int advice)
{
    char *const small = mmap(NULL, 4 * PAGE, READ_WRITE, flags, -1, 0);
    CHECK(small != MAP_FAILED && madvise(small, 4 * PAGE, advice) == 0);
    fill_pages(small, 4 * PAGE, 0);
    char *const larger = mremap(small, 4 * PAGE, MIB, MREMAP_MAYMOVE);
    char *const large = mremap(larger, MIB, 3 * MIB, MREMAP_MAYMOVE);
    CHECK(larger != MAP_FAILED && large != MAP_FAILED);
    CHECK(large == larger || msync(larger, PAGE, MS_ASYNC) == -1);
    return large;
}

static void wipe_first_page(void)
{
    memset(memory, 0, PAGE);
}

static void check_first_page_is_wiped(void)
{
    CHECK_ZERO(memory, PAGE);
}

static void small_mapping_grows(void)
{
    swapped_out_mapping(MIB); /* so that the library maps nothing of its own in what follows */
    memory = grown_from_small(ANONYMOUS, MADV_NORMAL);
    evict(memory, 3 * MIB);
    check_pages(memory, 4 * PAGE, 0);
    CHECK_ZERO(memory + 4 * PAGE, 3 * MIB - 4 * PAGE);

    memory = grown_from_small(MAP_SHARED | MAP_ANONYMOUS, MADV_NORMAL);
    CHECK_EQ(in_child(wipe_first_page), 0);
    check_first_page_is_wiped();
    memory = grown_from_small(ANONYMOUS, MADV_WIPEONFORK);
    CHECK_EQ(in_child(check_first_page_is_wiped), 0);
    check_pages(memory, 4 * PAGE, 0);
}

static void discard(void)
{
    memory = swapped_out_mapping(3 * MIB);
    CHECK_EQ(posix_madvise(memory, 3 * MIB, POSIX_MADV_DONTNEED), 0);
    CHECK_EQ(madvise(memory, 3 * MIB, MADV_HUGEPAGE), 0);
    CHECK_EQ(syscall(SYS_madvise, memory + MIB, MIB, MADV_DONTNEED), 0);
    CHECK_ZERO(memory + MIB, MIB);
    check_outer_thirds();
    CHECK_EQ(madvise(memory, MIB, MADV_FREE), 0);
    check_pages(swapped_out(memory, MIB), MIB, 0);
}

static void check_inheritance(void)
{
    CHECK(faults(memory, false));
    CHECK_ZERO(memory + MIB, MIB);
    check_pages(memory + 2 * MIB, MIB, 2 * PAGES_IN_MIB);
}

static void fork_advice(void)
{
    memory = swapped_out_mapping(3 * MIB);
    CHECK_EQ(madvise(memory, MIB, MADV_DONTFORK), 0);
    CHECK_EQ(madvise(memory + MIB, MIB, MADV_WIPEONFORK), 0);
    CHECK_EQ(in_child(check_inheritance), 0);
    CHECK_EQ(madvise(memory, MIB, MADV_DOFORK), 0);
    CHECK_EQ(in_child(check_outer_thirds), 0);
    check_pages(memory, 3 * MIB, 0);
}

static void populate(void)
{
    memory = mmap(NULL, MIB, READ_WRITE, ANONYMOUS | MAP_POPULATE, -1, 0);
    CHECK_EQ(resident_pages(memory, MIB), PAGES_IN_MIB);
    memory = mmap(NULL, 64 * MIB, READ_WRITE, ANONYMOUS | MAP_POPULATE, -1, 0);
    CHECK_LE(resident_pages(memory, 64 * MIB), 4 * PAGES_IN_MIB);
    CHECK_ZERO(memory + 63 * MIB, MIB);
}

static void check_stays_resident(const char *start, size_t size)
{
    swapped_out_mapping(MIB);
    CHECK_EQ(resident_pages(start, size), size / PAGE);
}

static void locking(void)
{
    memory = swapped_out_mapping(MIB);
    CHECK_EQ(mlock(memory + 1, 4 * PAGE - 1), 0);
    CHECK_EQ(mlock2(memory + 4 * PAGE, 4 * PAGE, 0), 0);
    check_stays_resident(memory, 8 * PAGE);
    CHECK_EQ(proc_number("/proc/self/status", "VmLck:"), 8 * PAGE / KIB);
    CHECK_ERRNO(madvise(memory, PAGE, MADV_DONTNEED) == -1, EINVAL);
    CHECK_EQ(munlock(memory, MIB), 0);
    evict(memory, MIB);
    check_pages(memory, MIB, 0);
    const int dontneed_locked = 24;
    CHECK_EQ(mlock(memory, PAGE), 0);
    if (madvise(NULL, 0, dontneed_locked) == 0) { /* Linux 5.18 */
        CHECK_EQ(madvise(memory, PAGE, dontneed_locked), 0);
        CHECK_ZERO(memory, PAGE);
    }
}

static void lock_all(void)
{
    memory = swapped_out_mapping(MIB);
    if (mlockall(MCL_FUTURE) != 0)
        skip("RLIMIT_MEMLOCK is too low");
    CHECK_EQ(resident_pages(memory, MIB), PAGES_IN_MIB);
    void *const later = malloc(MIB);
    CHECK_GE(resident_pages(later, MIB), PAGES_IN_MIB);
    free(later);
    CHECK_EQ(munlockall(), 0);
    evict(memory, MIB);
    check_pages(memory, MIB, 0);
    swapped_out_mapping(MIB);
}

static void do_nothing(void)
{
}

/* After a fork, direct I/O checks the mapping's own permissions. */
static void write_only(void)
{
    memory = mmap(NULL, MIB, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    fill(memory, MIB, 1);
    CHECK_EQ(in_child(do_nothing), 0);
    evict(memory, MIB);
    CHECK_FILLED(memory, MIB, 1);
}

static void stacks_and_locked_mappings_stay(void)
{
    const int kinds[] = {MAP_STACK, MAP_GROWSDOWN, MAP_LOCKED};
    for (size_t i = 0; i < 3; i++) {
        memory = mmap(NULL, 256 * KIB, READ_WRITE, ANONYMOUS | kinds[i], -1, 0);
        CHECK(memory != MAP_FAILED);
        fill_pages(memory, 256 * KIB, 0);
        check_stays_resident(memory, 256 * KIB);
    }
}

/* Each must fail, or not, exactly as it does on the kernel's own memory. */
static void bad_arguments(void)
{
    const long calls[] = {SYS_munmap, SYS_mprotect, SYS_madvise, SYS_msync, SYS_mlock2, SYS_mremap};
    const long shapes[][4] = {{1, PAGE, 0, 0},  {0, 0, 0, 0},          {0, PAGE, 0x7770, 0},
                              {0, -8192, 0, 0}, {0, PAGE, PAGE, 0x40}, {0, PAGE, PAGE, 2},
                              {0, PAGE, 5, 0}};
    for (size_t i = 0; i < 6 * 7; i++) {
        const long *const shape = shapes[i % 7];
        int errors[2];
        for (int paged = 0; paged < 2; paged++) {
            memory = mmap(NULL, MIB, READ_WRITE, ANONYMOUS | (paged ? 0 : MAP_STACK), -1, 0);
            const long result =
                syscall(calls[i / 7], memory + shape[0], shape[1], shape[2], shape[3], 0L);
            errors[paged] = result == -1 ? errno : 0;
        }
        if (errors[0] != errors[1])
            FAIL("call %ld, shape %zu: %d against %d", calls[i / 7], i % 7, errors[1], errors[0]);
    }
    CHECK_ERRNO(munmap(NULL, SIZE_MAX) == -1, EINVAL);
    CHECK_ERRNO(munmap(NULL, SIZE_MAX / 2) == -1, EINVAL);
}

/* More lone pages than mprotect has mappings for, under a LORM that holds them all if they are
 * small. */
static void scattered_pages_leave_mappings(void)
{
    const size_t limit = proc_number("/proc/sys/vm/max_map_count", "");
    if (limit < 20000 || limit > 100000)
        skip("vm.max_map_count is far from its usual value");
    const size_t count = limit * 3 / 5, spacing = 64 * PAGE, own = limit / 8;
    memory = mmap(NULL, count * spacing, READ_WRITE, ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(memory != MAP_FAILED);
    for (size_t i = 0; i < count; i++)
        fill_pages(memory + i * spacing, PAGE, i);
    const size_t fitting = count * PAGE < 500 * MIB ? count : 500 * MIB / PAGE;
    CHECK_GE(resident_pages(memory, count * spacing), fitting);
    CHECK_LE(resident_pages(memory, count * spacing), count);
    if (!has_markers()) /* and so they are paged */
        CHECK_GE(mappings_in(memory, count * spacing), fitting < limit / 2 ? fitting : limit / 2);
    char *const shared = mmap(NULL, own * PAGE, PROT_NONE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (size_t page = 0; page < own; page += 2)
        CHECK_EQ(mprotect(shared + page * PAGE, PAGE, PROT_READ), 0);
    for (size_t i = 0; i < count; i++)
        check_pages(memory + i * spacing, PAGE, i);
}

/* As the heap of OCaml 5. One that is soon unmapped does not count towards that. */
static void small_mappings_add_up(void)
{
    static char *pools[1024];
    const size_t size = 64 * KIB, count = sizeof pools / sizeof *pools;
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(munmap(mmap(NULL, size, READ_WRITE, ANONYMOUS, -1, 0), size), 0);
    for (size_t i = 0; i < count; i++) {
        pools[i] = mmap(NULL, size, READ_WRITE, ANONYMOUS, -1, 0);
        CHECK(pools[i] != MAP_FAILED);
        fill(pools[i], size, i);
    }
    CHECK_EQ(resident_pages(pools[0], size), size / PAGE);
    size_t resident = 0;
    for (size_t i = 0; i < count; i++)
        resident += resident_pages(pools[i], size);
    CHECK_LE(resident * PAGE, 9 * MIB);
    for (size_t i = 0; i < count; i++) {
        CHECK_FILLED(pools[i], size, i);
        CHECK_EQ(munmap(pools[i], size), 0);
    }
}

RUN_CASES(CASE(small_mappings_add_up), CASE(partial_munmap), CASE(fixed_over_region),
          CASE(file_over_region), CASE(reserve_then_commit), CASE(protection), CASE(executable),
          CASE(remap), CASE(remap_to_and_from_unpaged), CASE(small_mapping_grows), CASE(discard),
          CASE(fork_advice), CASE(populate), CASE(write_only), CASE(locking), CASE(lock_all),
          CASE(stacks_and_locked_mappings_stay), CASE(bad_arguments),
          CASE(scattered_pages_leave_mappings))
