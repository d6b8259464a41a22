/* The trace file. docs/internals/policies.md describes it for other readers. */
#ifndef USERSWAP_STATS_TRACE_FORMAT_H
#define USERSWAP_STATS_TRACE_FORMAT_H

#include <stdint.h>

/* As in PNG, the first byte and the line end give away a copy made in text mode. */
#define TRACE_MAGIC "\x89uswap\r\n"
#define TRACE_MAGIC_BYTES 8
#define TRACE_VERSION 3

#define TRACE_PAGE_LIMIT (UINT64_C(1) << 31)
#define TRACE_USUAL_PAGE_BYTES 4096 /* before version 3, and in a reference string */
#define TRACE_LARGEST_PAGE_BYTES 65536
#define TRACE_MAX_RUN 512
#define TRACE_NAME_BYTES 256 /* the longest string, with a NUL that is not stored */

/* Little-endian. */
struct trace_header {
    char magic[TRACE_MAGIC_BYTES];
    uint32_t version;
    uint32_t pid;
    uint64_t start_ticks; /* with the pid, tells an exec from a new run */
};
_Static_assert(sizeof(struct trace_header) == 24, "the header has no padding");

/* A record is one of these bytes and then unsigned LEB128 numbers. A run of pages is its distance
 * from the end of the run before, in zigzag form, and its length. */
enum trace_kind {
    TRACE_IMAGE = 1,  /* a new address space: its base address, 1 for fast mode, and the program,
                         engine and policy, each as a length and bytes; from version 3, the size of
                         a page */
    TRACE_SAMPLE,     /* the numbers of enum trace_gauge */
    TRACE_LOAD,       /* a run came in for reading */
    TRACE_LOAD_DIRTY, /* a run came in for writing */
    TRACE_TOUCH,      /* a resident run was seen to be read */
    TRACE_DIRTY,      /* a resident run was seen to be written */
    TRACE_FREE,       /* a run's contents are gone */
    TRACE_MOVE,       /* a run, and then the number of the page that it now starts at */
    TRACE_END,        /* a normal exit; other threads' records may still follow */
    TRACE_STORE,      /* from version 2: the numbers of enum trace_store_figure */
};

enum trace_gauge {
    TRACE_ELAPSED_US, /* these two since the sample before */
    TRACE_STALLED_US,
    TRACE_RESIDENT_PAGES,
    TRACE_LORM_PAGES,
    TRACE_WORKING_PAGES, /* 0 unless the working set is being estimated */
    TRACE_GAUGES,
};

enum trace_store_figure {
    TRACE_COMPRESSED_FROM_BYTES, /* these four since the record before */
    TRACE_COMPRESSED_TO_BYTES,
    TRACE_SINGLE_READS,
    TRACE_SINGLE_READ_US,
    TRACE_PEAK_POOL_BYTES, /* these two are the largest so far */
    TRACE_PEAK_DISK_BYTES_PER_SECOND,
    TRACE_STORE_FIGURES,
    TRACE_FIRST_PEAK = TRACE_PEAK_POOL_BYTES,
};

#endif
