/* The pager as the API and the shim see it. docs/internals/architecture.md has the design.
 *
 * Any thread may call any of these, from a signal handler too: they block signals for themselves,
 * never call malloc, leave errno alone, and return 0 or -errno unless they say otherwise. Pointers
 * to results and requests must not lie in managed memory. Ranges are page-aligned and inside the
 * arena unless a function says otherwise; the parts of a range that hold no region are passed on
 * to the kernel, whose error is returned. */
#ifndef USERSWAP_PAGER_PAGER_H
#define USERSWAP_PAGER_PAGER_H

#include "os/cpu.h"
#include "pager/space/kinds.h"

/* ---- Life cycle ---- */

/* Chooses the engine and installs the fault handler, once. environment_load has succeeded.
 * pager_map calls it. A failure has been explained on stderr. */
int pager_start(void);
bool pager_started(void);

/* For the shim, before anything else. `on_map` runs before each new region, so that the guard is
 * in place for the first. The shim brackets fork itself, and wraps `close`. */
void pager_set_shim(void (*on_map)(void));

/* From now on every system call on managed memory goes through the guard. */
void pager_trust_guard(void);

/* Before a process that is not one of our threads starts to run in this address space. */
void pager_share_memory(void);

/* Writes mapped files back, removes a named swap file and reports statistics. Regions stay usable
 * afterwards. The core arranges for this at normal exit; it may be called more than once. */
void pager_exit(void);

/* The same without the statistics. */
void pager_before_exec(void);

/* Creates the swap file now, for a process that is about to lose the means to (setuid, chroot). */
void pager_open_swap_file(void);

/* Brings the pager to rest and tests its invariants. Returns false after saying which is broken. */
bool pager_check(void);

/* Around anything that copies the address space. Between the two the caller's signals are blocked
 * and other threads' faults wait; the child must not touch a region before pager_after_fork. The
 * pairs nest. A child made without them has no regions, and dies with a message if it uses one. */
void pager_before_fork(void);
void pager_after_fork(bool in_child);

/* Registers that pair with pthread_atfork, once, unless there is a shim. */
void pager_handle_forks(void);

/* ---- Regions ---- */

enum placement {
    PLACE_ANYWHERE,
    PLACE_HINT,      /* at `address` if that is free */
    PLACE_REPLACE,   /* MAP_FIXED */
    PLACE_NOREPLACE, /* MAP_FIXED_NOREPLACE */
};

struct map_request {
    void *address;
    size_t size;      /* rounded up to pages */
    size_t alignment; /* a power of two, or 0 */
    int prot;
    enum region_kind kind;
    enum placement placement;
};

/* Fails with ENOMEM while the swap file cannot be written. */
int pager_map(const struct map_request *request, void **result);
int pager_map_file(int fd, size_t size, void **result);
int pager_unmap(void *address, size_t size);

/* Makes a region of the kernel's private, anonymous, readable and writable memory, contents and
 * all, in a forked child that has yet to use it. Returns how many bytes from the start it took. */
size_t pager_adopt(void *address, size_t size);

/* The size of the block of that kind which starts at `address` (any pointer), or 0. */
size_t pager_block_size(const void *address, enum region_kind kind);

struct region_info {
    void *start; /* of the stretch around the address that has these attributes */
    size_t size;
    int prot;
    unsigned traits;
    enum region_kind kind;
};

/* Describes the first region that ends after `address`. Returns false if there is none. */
bool pager_query(const void *address, struct region_info *info);

/* The first page in [address, end) that may hold anything but zeros, or `end`. Not for files. */
void *pager_next_used(const void *address, const void *end);

/* Forgets what a range holds and leaves it mapped without access, for the caller to map something
 * else over with MAP_FIXED. pager_unmap takes it back. */
int pager_cede(void *address, size_t size);

int pager_protect(void *address, size_t size, int prot);

/* The pages read as zeros from now on, and take no memory and no slot. */
int pager_discard(void *address, size_t size);

int pager_set_trait(void *address, size_t size, enum region_trait trait, bool on);

/* mremap, with its flags and errors. It reads nothing from disk. `target` is for MREMAP_FIXED and
 * lies in the arena. A block stays a block. -EFAULT unless regions cover the whole old range. */
int pager_remap(void *address, size_t old_size, size_t new_size, int flags, void *target,
                void **result);

/* Writes a mapped file's dirty pages back and waits for the disk. */
int pager_sync(void *address, size_t size);

/* ---- Pins: any address, any size; what lies outside regions is skipped ---- */

/* Makes the pages usable by the kernel, as far as the program's own protection allows, until the
 * matching pager_unpin. It cannot fail. When they are all present already it takes no lock and
 * makes no system call. The cost grows with `size`, so bound a length that the program gave. */
void pager_pin(const void *address, size_t size, enum access access);

/* Whether pager_pin would find every page present just now. */
bool pager_present(const void *address, size_t size, enum access access);

/* Returns false if some page of a region had no pin. */
bool pager_unpin(const void *address, size_t size);

/* How many bytes one caller should pin at a time to stay well within the LORM; at least a page. */
size_t pager_pin_budget(void);

/* How many bytes from `address` on, up to `size`, the program's protection opens to `access`
 * within regions. It brings nothing in. */
size_t pager_accessible(const void *address, size_t size, enum access access);

/* ---- The limit and the policy; these work before pager_start too ---- */

void pager_set_allowance(uint64_t bytes); /* rounds up to pages; evicts before it returns */
uint64_t pager_allowance(void);
int pager_set_policy(const char *name);

#endif
