/* Engines make the processor fault where the pager needs it to. Callers own the pages that they
 * name, so no two calls overlap. No page is ever accessible while half filled. */
#ifndef USERSWAP_ENGINE_ENGINE_H
#define USERSWAP_ENGINE_ENGINE_H

#include <sys/mman.h>
#include <sys/uio.h>

#include "base/reserve.h"
#include "os/fd.h"
#include "os/os.h"

#define PROT_READ_WRITE (PROT_READ | PROT_WRITE)

enum presence {
    ABSENT, /* every access faults */
    HIDDEN, /* has contents, but every access faults */
    CLEAN,  /* writes fault */
    DIRTY,
};

/* How pages look to the program: what it asked for, and what the pager lets through of that. */
struct view {
    int prot;
    enum presence presence;
};

#define WITHDRAWN_AND_GONE 1

struct engine {
    const char *name;
    bool splits_mappings;      /* whether each scattered page costs the kernel a mapping */
    struct own_fd *descriptor; /* whose closing would let absent pages read as zeros, or NULL */

    /* Probes and sets up; a forked child calls it again. */
    int (*start)(void);
    /* Takes charge of a mapping that is new, was moved, or was inherited. */
    int (*attach)(char *address, size_t size);
    /* The protection of the kernel's mapping under a view. */
    int (*mapping_prot)(struct view view);
    /* Catches writes or stops doing so, where mapping_prot does not; otherwise NULL. */
    int (*write_protect)(char *address, size_t size, bool on);
    /* Fills absent pages from `source`, or with zeros if that is NULL. After any failure but
     * -ENOTRECOVERABLE they are still absent. `alone` promises, here and below, that nothing else
     * will touch the program's memory until the call returns. */
    int (*install)(char *address, const char *source, size_t size, struct view view, bool alone);
    /* Makes pages fault as absent ones. Returns 0 if engine_discard is to follow,
     * WITHDRAWN_AND_GONE or -errno. */
    int (*withdraw)(char *address, size_t size, struct view from, bool alone);
};

extern const struct engine engine_uffd, engine_mprotect;
extern const struct engine *engine;

/* Sets `engine` as the settings ask, or explains why it cannot. */
int engine_start(void);

/* In a forked child. If uffd is refused there, `engine` changes to mprotect. */
void engine_after_fork(void);

/* Maps absent pages. `placement` is MAP_FIXED or MAP_FIXED_NOREPLACE. */
int engine_map(char *address, size_t size, int prot, int placement);

/* Changes the view of pages, without filling or discarding any. */
int engine_change(char *address, size_t size, struct view from, struct view to);

/* Whether absent pages can carry the kernel's guard markers, and so lie in one open mapping with
 * their dirty neighbours. Each absent page is then either closed or marked, and nobody need know
 * which. engine_mark marks closed ones, if it can. */
bool engine_has_markers(void);
void engine_mark(char *address, size_t size, int prot);

/* Whether pages that are closed where they are share a mapping with their closed neighbours. */
bool engine_merges_closed(void);

/* Gives up the memory of withdrawn pages. */
void engine_discard(const struct iovec *ranges, size_t count);

/* For the steps that have no way back. The first dies with a message if there was an error. The
 * second takes a step that can be repeated, and insists on it first. */
void engine_die_on(long error, const void *address);
#define engine_insist(step, address) engine_die_on(reserve_insist(step), address)

/* madvise, which here gives -ENOMEM as the other calls do if it is refused a mapping. */
int engine_madvise(char *address, size_t size, int advice);

/* Reads or writes this process's memory whatever its protection, where the kernel allows that. */
int engine_force(char *address, char *buffer, size_t size, bool write);

/* A carrier is a chunk-aligned mapping of one chunk, whose memory changes places with a readable
 * and writable chunk of a region without being copied. The mapping that is left behind is empty. On
 * failure the memory stays where it was, and a carrier that was to receive it may be unmapped. */
bool engine_moves_carriers(void);
int engine_move_in(char *address, char *carrier, enum presence presence);
int engine_move_out(char *address, char *carrier, enum presence presence);

/* Splits the huge page at a chunk, so that discarding part of it frees that part. */
void engine_split_carrier(char *address);

/* Whether a carrier may be a huge page. To find out it may map something else over this one. */
bool engine_allows_huge_carrier(char *carrier);

/* ---- For the engines themselves ---- */

#define ENGINE_ZEROS_BYTES ((size_t)64 << 10) /* whole pages of any size */
const char *engine_zeros(void);

/* Keeps a mapping from children that the pager has not prepared, and from huge pages. */
int engine_advise(char *address, size_t size);

#endif
