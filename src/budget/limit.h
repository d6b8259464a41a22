/* The memory limit above this process: every cgroup level that has one (v1 or v2), and the
 * machine's available memory. No malloc, errno untouched; callers have signals blocked. */
#ifndef USERSWAP_BUDGET_LIMIT_H
#define USERSWAP_BUDGET_LIMIT_H

#include <stdbool.h>
#include <stdint.h>

enum limit_kind {
    LIMIT_MACHINE,
    LIMIT_CGROUP_V1,
    LIMIT_CGROUP_V2_MAX,
    LIMIT_CGROUP_V2_HIGH,
};

struct memory_limit {
    uint64_t bytes; /* the tightest limit */
    enum limit_kind kind;
    int64_t spare_bytes; /* the least, over all levels, of limit - margin - unreclaimable use */

    /* Of the level that has that least. The machine has only the first. */
    uint64_t used_bytes; /* unreclaimable */
    uint64_t cache_bytes;
    uint64_t major_faults, refaulted_pages; /* ever; the second of files that had been dropped */
};

struct limit_reader;

/* Opens the files to follow. `root` goes before every path, and is "" outside tests. Returns NULL
 * if none can be read. */
struct limit_reader *limit_open(const char *root);
void limit_close(struct limit_reader *reader);

/* Reads them afresh. It opens nothing and is async-signal-safe, for one caller at a time.
 * `held_bytes`, the caller's own resident memory, counts towards what the machine has available.
 * Returns false if it cannot tell, which is not to be taken for no limit. */
bool limit_read(struct limit_reader *reader, uint64_t held_bytes, struct memory_limit *limit);

/* One reading, by a reader of its own. `bytes` is 0 if it cannot tell. */
struct memory_limit limit_now(void);

/* Equal for processes of one cgroup. */
uint64_t limit_group_id(const struct limit_reader *reader);

/* The most that is kept free under a limit, for what grows between two readings. */
uint64_t limit_margin(uint64_t limit_bytes);

const char *limit_kind_name(enum limit_kind kind);

#endif
