/* Counters and gauges. Updates are atomic and async-signal-safe. */
#ifndef USERSWAP_STATS_STATS_H
#define USERSWAP_STATS_STATS_H

#include <stdatomic.h>
#include <stdint.h>

/* One row for each JSON key. A forked child keeps the gauges and starts the rest from zero. */
#define STATS_TABLE(GAUGE, COUNTER)                                                                \
    GAUGE(lorm_bytes)                                                                              \
    GAUGE(managed_bytes)                                                                           \
    GAUGE(unpaged_bytes)   /* taken asleep, and never paged */                                     \
    GAUGE(usable_bytes)    /* managed, and not merely reserved */                                  \
    GAUGE(resident_bytes)  /* with staging buffers and I/O in flight */                            \
    GAUGE(pool_bytes)      /* of that, for compressed pages */                                     \
    GAUGE(pool_data_bytes) /* and of that, filled */                                               \
    GAUGE(packed_bytes)    /* compressed pages in the swap file */                                 \
    GAUGE(lent_bytes)      /* left to the page cache */                                            \
    GAUGE(metadata_bytes)                                                                          \
    GAUGE(working_set_bytes) /* 0 unless it is being estimated */                                  \
    GAUGE(active_pages)      /* the policy's queues */                                             \
    GAUGE(inactive_pages)                                                                          \
    GAUGE(free_pages)                                                                              \
    COUNTER(peak_working_set_bytes)                                                                \
    COUNTER(swap_file_bytes)                                                                       \
    COUNTER(peak_managed_bytes)                                                                    \
    COUNTER(peak_unpaged_bytes)                                                                    \
    COUNTER(peak_usable_bytes)                                                                     \
    COUNTER(peak_resident_bytes)                                                                   \
    COUNTER(over_limit_bytes) /* the largest excess over the LORM */                               \
    COUNTER(over_limit_events)                                                                     \
    COUNTER(faults)                  /* that brought pages in */                                   \
    COUNTER(dirty_faults)            /* first writes to a clean page */                            \
    COUNTER(soft_faults)             /* references noted for the policy */                         \
    COUNTER(wasted_read_ahead_pages) /* an estimate */                                             \
    COUNTER(pages_loaded)                                                                          \
    COUNTER(evictions) /* pages */                                                                 \
    COUNTER(huge_frames_moved)                                                                     \
    COUNTER(swap_read_bytes)                                                                       \
    COUNTER(swap_write_bytes)                                                                      \
    COUNTER(file_read_bytes)                                                                       \
    COUNTER(file_write_bytes)                                                                      \
    COUNTER(peak_pool_bytes)                                                                       \
    COUNTER(peak_lent_bytes)                                                                       \
    COUNTER(compressed_from_bytes)                                                                 \
    COUNTER(compressed_to_bytes)                                                                   \
    COUNTER(pool_loads)   /* pages */                                                              \
    COUNTER(single_reads) /* of one swapped page, and their time */                                \
    COUNTER(single_read_ns)                                                                        \
    COUNTER(peak_disk_bytes_per_second)                                                            \
    COUNTER(write_errors)                                                                          \
    COUNTER(daemon_runs) /* of pageout and fat-chance */                                           \
    COUNTER(pages_scanned)                                                                         \
    COUNTER(pages_deactivated)                                                                     \
    COUNTER(pages_reactivated)                                                                     \
    COUNTER(pages_freed)                                                                           \
    COUNTER(pages_flushed)                                                                         \
    COUNTER(pages_rescued)                                                                         \
    COUNTER(user_time_ns) /* set at exit */                                                        \
    COUNTER(stall_ns)

struct stats {
#define STATS_FIELD(name) _Atomic uint64_t name;
    STATS_TABLE(STATS_FIELD, STATS_FIELD)
#undef STATS_FIELD
};

/* Never NULL: `stats->faults++`. */
extern struct stats *stats;

void stats_raise(_Atomic uint64_t *peak, uint64_t value);

/* Names for the report; they must be string constants. */
void stats_set_engine(const char *name);
void stats_set_policy(const char *name);
const char *stats_engine(void); /* "none" until the pager starts */
const char *stats_policy(void);

void stats_after_fork(void); /* in the child, before any update */

#endif
