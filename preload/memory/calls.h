/* The parts of memory_syscall. Each returns what the system call would: a value or -errno. */
#ifndef USERSWAP_PRELOAD_MEMORY_CALLS_H
#define USERSWAP_PRELOAD_MEMORY_CALLS_H

#include <sys/mman.h>

#include "pager/pager.h"

#define ALL_ACCESS (PROT_READ | PROT_WRITE | PROT_EXEC)

/* A call that the program asked for, with up to six arguments. */
#define memory_kernel(...) MEMORY_KERNEL_(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define MEMORY_KERNEL_(number, a, b, c, d, e, f, ...)                                              \
    cpu_syscall(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

static inline bool memory_meets_arena(uintptr_t start, size_t size)
{
    return start < ARENA_END && (start >= ARENA_START || size > ARENA_START - start);
}

static inline bool memory_within_arena(uintptr_t start, size_t size)
{
    return start >= ARENA_START && start < ARENA_END && size <= ARENA_END - start;
}

/* Before each call, to see what the program makes of an address that it did not ask for. */
void memory_note_call(long number, const long args[6]);

static inline bool memory_flags_allow_paging(int flags)
{
    const int harmless = MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_NORESERVE | MAP_POPULATE |
                         MAP_NONBLOCK | MAP_DENYWRITE | MAP_EXECUTABLE;
    return (flags & ~harmless) == (MAP_PRIVATE | MAP_ANONYMOUS);
}

/* Whether a mapping below the threshold, which could be paged, is to be. The second is told of
 * each munmap. */
bool memory_pages_small(const void *hint, size_t size, int prot);
void memory_note_unmapped(size_t size);

/* These two return false for a call that the kernel can have as it is. */
bool memory_map(const long args[6], long *result);
bool memory_remap(const long args[6], long *result);

/* The kernel's mremap, to a place that may be in the arena. */
long memory_move_unpaged(char *old, size_t old_size, size_t size, int flags, char *target);

/* Stops paging what the program registers with a userfaultfd of its own. */
long memory_before_ioctl(unsigned request, const void *argument);

struct kernel_mapping {
    uintptr_t start, end;
    uint64_t inode;
    bool anonymous;    /* and private */
    const char *flags; /* as smaps has them, each after a space */
};

/* Visits the process's mappings in order, until `visit` returns false. Fails without /proc. */
typedef bool mapping_visitor(const struct kernel_mapping *mapping, void *data);
bool memory_each_mapping(mapping_visitor *visit, void *data);

/* Whether a range lies in one mapping of the kernel's that is private, anonymous, readable and
 * writable, and has no other attribute. It takes milliseconds, and says false without /proc. */
bool memory_is_ordinary(const void *start, size_t size);

struct stretch {
    char *start;
    size_t size;
    bool paged;
    struct region_info region; /* if paged */
};

/* The start of a range, as far as it is all one region's or none's. */
struct stretch memory_first_stretch(uintptr_t start, uintptr_t end);

/* For calls whose first arguments are an address and a length. */
long memory_apply(long number, const long args[6]);

/* Brings in as much of a range as fits without evicting anything. */
void memory_populate(char *start, size_t size, enum access access);

#endif
