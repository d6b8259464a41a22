/* The settings in force in this process. settings.h has the table that they are read with. */
#ifndef USERSWAP_BASE_CONFIG_H
#define USERSWAP_BASE_CONFIG_H

#include <stdbool.h>
#include <stdint.h>

#define DEFAULT_LORM_BYTES 8626176
#define SETTING_PATH_BYTES 4096 /* once absolute, with its NUL */
#define EXIT_USERSWAP_ERROR 125

enum lorm_kind {
    LORM_BYTES,
    LORM_PERCENT,
    LORM_AUTO,
};

enum mode {
    MODE_EXACT,
    MODE_FAST,
};

enum engine_choice {
    ENGINE_AUTO,
    ENGINE_UFFD,
    ENGINE_MPROTECT,
};

enum guard_kind {
    GUARD_SECCOMP,
    GUARD_LIBC,
};

enum io_kind {
    IO_DIRECT,
    IO_CACHED,
};

enum compression {
    COMPRESS_AUTO,
    COMPRESS_ON,
    COMPRESS_OFF,
};

enum page_cache_use {
    PAGE_CACHE_AUTO,
    PAGE_CACHE_OFF,
};

enum scope {
    SCOPE_PROCESS,
    SCOPE_TREE,
};

/* All that the mode decides. Nothing else looks at the mode, but to report it. */
struct tuning {
    bool moves_runs;   /* a fault may bring in or open more pages than its own */
    bool batches;      /* victims, slots and file growth come in batches, and I/O is asynchronous */
    bool elides_zeros; /* a page of zeros is not stored, so a fresh one may start dirty */
    bool marks_pages;  /* guard markers may release pages, in place of MADV_DONTNEED */
    bool compresses;   /* unless USERSWAP_COMPRESS is off */
    bool lends_chunks; /* to the page cache, unless USERSWAP_PAGE_CACHE is off */
    bool names_file;   /* the swap file is <pid>.swap, and never leaves the chosen directory */
    bool spares_cache; /* swap traffic is kept from filling the page cache */
    bool has_helper;   /* there is a helper thread even under a fixed LORM of the process's own */
};

#define SMALL_DEFAULT (UINT64_MAX - 1) /* LORM/16, at most 8M */
#define SMALL_OFF UINT64_MAX

/* Defaults are filled in. Strings are the library's own copies, or NULL when unset; paths are
 * absolute and still hold any "%p". */
struct config {
    bool preloaded;
    char program[16]; /* its name at start: the program may move the original to managed memory */
    enum lorm_kind lorm_kind;
    uint64_t lorm; /* bytes, or percent */
    enum mode mode;
    struct tuning tuning;
    enum engine_choice engine;
    const char *policy;
    const char *dir;
    const char *start_dir; /* the working directory when the settings were read */
    const char *tmp_dir;   /* TMPDIR */
    uint64_t threshold;
    uint64_t small;
    enum guard_kind guard;
    enum io_kind io;
    enum compression compress;
    enum page_cache_use page_cache;
    uint64_t max_swap; /* UINT64_MAX for none */
    enum scope scope;
    const char *stats;
    const char *log;
    const char *trace;
    uint64_t scan_period_ns, working_set_ns, thrash_ns; /* 0 for off */
    const char *tree;                                   /* names the tree whose LORM is shared */
};

extern struct config config;

/* Sets the mode and what follows from it. The other settings have their values. */
void config_set_mode(enum mode mode);

/* Copies `pattern` with "%p" replaced by the process id. Returns false if it does not fit. */
bool config_expand_path(const char *pattern, char *path, uint64_t size);

/* Opens the expanded path with close-on-exec, using little stack. A descriptor, or -errno. */
long config_open_path(const char *pattern, int flags);

#endif
