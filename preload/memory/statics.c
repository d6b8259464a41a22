#include "memory/statics.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/config.h"
#include "base/log.h"
#include "base/reserve.h"
#include "budget/static_data.h"
#include "memory/calls.h"
#include "os/fd.h"
#include "os/lock.h"
#include "store/backing.h"

#define MOST_AREAS 16
#define PAGEMAP_IN_USE (UINT64_C(3) << 62) /* present, or in the kernel's swap */

/* Guarded by `lock`. The file stays open until the area is frozen. */
struct area {
    struct extent object, pages;
    struct own_fd file, copy; /* the second only during a fork */
    uint64_t inode;
};

static struct lock lock = {.rank = LOCK_STATICS};
static struct area areas[MOST_AREAS] BULKY;
static _Atomic unsigned area_count; /* some may be empty */

static os_sigset enter(void)
{
    const os_sigset mask = os_block_signals();
    lock_acquire(&lock);
    return mask;
}

static void leave(os_sigset mask)
{
    lock_release(&lock);
    os_set_signal_mask(mask);
}

static uint64_t inode_of(int fd)
{
    struct stat status = {0};
    return os_call(SYS_fstat, fd, &status) == 0 ? status.st_ino : 0;
}

/* Needs fd_put. */
static int get_file(const struct area *area, struct own_fd *file)
{
    const int fd = fd_get(file);
    if (inode_of(fd) != area->inode)
        log_fatal(SIGBUS, "the program has closed the file that holds its static data");
    return fd;
}

/* A child that we do not see being made must not share the pages. */
static void map_file(const struct area *area, struct own_fd *file, int sharing)
{
    const struct extent pages = area->pages;
    const int fd = get_file(area, file);
    long result = reserve_insist(os_call(SYS_mmap, pages.start, pages.size, PROT_READ | PROT_WRITE,
                                         sharing | MAP_FIXED | MAP_NORESERVE, fd, 0));
    fd_put(file);
    if (result >= 0 && sharing == MAP_SHARED)
        result = os_call(SYS_madvise, pages.start, pages.size, MADV_DONTFORK);
    reserve_restock();
    if (result < 0) /* the old mapping may be gone */
        log_fatal(SIGABRT, "cannot map the static data at %p: %s", (void *)pages.start,
                  log_error_text(result));
}

static void freeze(struct area *area, const char *reason)
{
    if (!fd_is_open(&area->file))
        return;
    map_file(area, &area->file, MAP_PRIVATE);
    fd_close(&area->file);
    if (reason)
        log_warning("changes to %s of static data will not be paged from now on: %s",
                    text_bytes(area->pages.size).text, reason);
}

/* ---- Loading and unloading ---- */

/* The longest run of pages that nothing has touched, such as a relocation or an allocator. */
static struct extent untouched_part(struct extent zeros)
{
    struct extent longest = {0}, run = {zeros.start, 0};
    const long fd = os_open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return longest;
    uint64_t entries[256];
    for (uintptr_t at = zeros.start, end = at + zeros.size; at < end;) {
        const size_t count = MIN((end - at) / PAGE_BYTES, COUNT_OF(entries));
        const size_t size = count * sizeof *entries;
        if (os_pread((int)fd, entries, size, at / PAGE_BYTES * sizeof *entries) != (long)size)
            break;
        for (size_t i = 0; i < count; i++) {
            at += PAGE_BYTES;
            run = entries[i] & PAGEMAP_IN_USE ? (struct extent){at, 0}
                                              : (struct extent){run.start, run.size + PAGE_BYTES};
            longest = run.size > longest.size ? run : longest;
        }
    }
    os_call(SYS_close, fd);
    return longest;
}

/* Returns why it could not, or NULL. */
static const char *adopt(const struct object *object)
{
    struct area *area = areas;
    while (area < areas + MOST_AREAS && area->pages.size != 0)
        area++;
    if (area == areas + MOST_AREAS)
        return "too many libraries have some";
    const int error = fd_adopt(&area->file, backing_create(object->zeros.size));
    if (error)
        return backing_explain(error);
    area->inode = inode_of(fd_get(&area->file));
    fd_put(&area->file);
    area->object = object->whole;
    area->pages = untouched_part(object->zeros);
    if (area->pages.size == 0) {
        fd_close(&area->file);
        return "/proc/self/pagemap does not show it unused";
    }
    area_count = MAX(area_count, (unsigned)(area - areas) + 1);
    reserve_start();
    map_file(area, &area->file, MAP_SHARED);
    return NULL;
}

void statics_adopt(const struct object *object)
{
    if (config.page_cache == PAGE_CACHE_OFF || !static_data_is_large(object->zeros.size))
        return;
    const os_sigset mask = enter();
    const char *const obstacle = adopt(object);
    leave(mask);
    if (obstacle)
        log_warning("%s of static data cannot be paged: %s", text_bytes(object->zeros.size).text,
                    obstacle);
}

bool statics_exist(void)
{
    return area_count != 0;
}

void statics_forget(const void *address)
{
    if (area_count == 0)
        return;
    const os_sigset mask = enter();
    for (struct area *area = areas; area < areas + area_count; area++) {
        if (extent_contains(&area->object, address)) {
            freeze(area, NULL); /* at exit it stays mapped, and may yet be used */
            area->object = area->pages = (struct extent){0};
        }
    }
    leave(mask);
}

/* ---- The program's own calls ---- */

struct discard {
    uintptr_t start, end;
    uint64_t inode;
};

/* The kernel would bring back what the file holds, where the program expects zeros. */
static bool make_anonymous(const struct kernel_mapping *mapping, void *data)
{
    const struct discard *const discard = data;
    const uintptr_t start = MAX(mapping->start, discard->start);
    const uintptr_t end = MIN(mapping->end, discard->end);
    const int prot = (strstr(mapping->flags, " rd") ? PROT_READ : 0) |
                     (strstr(mapping->flags, " wr") ? PROT_WRITE : 0) |
                     (strstr(mapping->flags, " ex") ? PROT_EXEC : 0);
    if (start < end && mapping->inode == discard->inode && !strstr(mapping->flags, " lo"))
        (void)os_call(SYS_mmap, start, end - start, prot, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
                      -1, 0);
    return mapping->end < discard->end;
}

static void before_change(uintptr_t start, size_t size, bool discards)
{
    const uintptr_t end = align_up(start + size, PAGE_BYTES);
    for (struct area *area = areas; area < areas + area_count; area++) {
        const struct extent pages = area->pages; /* the program's own memory, if it matches */
        struct discard part = {MAX(start, pages.start), MIN(end, pages.start + pages.size),
                               area->inode};
        if (part.start >= part.end || start % PAGE_BYTES != 0)
            continue;
        const os_sigset mask = enter();
        freeze(area, "the program manages that memory itself");
        leave(mask);
        if (discards && !memory_each_mapping(make_anonymous, &part))
            log_fatal(SIGABRT, "cannot clear static data without /proc");
    }
}

static bool discards(int advice)
{
    return advice == MADV_DONTNEED || advice == MADV_FREE || advice == MADV_DONTNEED_LOCKED ||
           advice == MADV_GUARD_INSTALL;
}

void statics_before_call(long number, const long args[6])
{
    if (area_count == 0)
        return;
    const int advice = number == SYS_madvise ? (int)args[2] : MADV_NORMAL;
    if (number == SYS_munmap || number == SYS_mprotect || number == SYS_pkey_mprotect ||
        number == SYS_mremap || (number == SYS_mmap && args[3] & MAP_FIXED) || discards(advice) ||
        advice == MADV_DOFORK || advice == MADV_DONTFORK || advice == MADV_REMOVE)
        before_change((uintptr_t)args[0], (size_t)args[1], discards(advice));
    if (number == SYS_mremap && args[3] & MREMAP_FIXED)
        before_change((uintptr_t)args[4], (size_t)args[2], false);
}

/* ---- fork ---- */

void statics_before_fork(bool undisturbed)
{
    lock_acquire(&lock);
    for (struct area *area = areas; area < areas + area_count; area++) {
        if (!fd_is_open(&area->file))
            continue;
        if (!undisturbed || extent_contains(&area->pages, &undisturbed)) {
            freeze(area, "the program has forked with threads, by clone, or on a stack there");
            continue;
        }
        const int error =
            fd_adopt(&area->copy, backing_copy(get_file(area, &area->file), area->pages.size));
        fd_put(&area->file);
        if (error)
            freeze(area, backing_explain(error));
    }
}

void statics_restore_child(void)
{
    for (struct area *area = areas; area < areas + area_count; area++) {
        if (!fd_is_open(&area->copy))
            continue;
        area->inode = inode_of(fd_get(&area->copy));
        fd_put(&area->copy);
        map_file(area, &area->copy, MAP_SHARED);
    }
}

void statics_after_fork(bool in_child)
{
    for (struct area *area = areas; area < areas + area_count; area++) {
        if (!fd_is_open(&area->copy))
            continue;
        fd_close(in_child ? &area->file : &area->copy);
        if (in_child)
            fd_move(&area->file, &area->copy);
    }
    lock_release(&lock);
}
