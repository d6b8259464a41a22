/* One process's statistics, and the two forms that they are reported in. */
#ifndef USERSWAP_STATS_REPORT_H
#define USERSWAP_STATS_REPORT_H

#include "base/text.h"
#include "stats/stats.h"

#define STATS_JSON_VERSION 1
#define STATS_TEXT_BYTES 8192 /* holds either form */

struct stats_record {
    struct stats counts;
    uint64_t peak_rss_bytes; /* the kernel's figure for the whole process; 0 if unknown */
    uint64_t unmanaged_bytes;
    int32_t pid;
    char program[16], engine[16], policy[16];
};

/* What exceeds the same process's peak of resident managed memory counts as not managed: code,
 * stacks, small allocations, our metadata. It is an estimate, as the peaks may not coincide. */
void stats_set_peak_rss(struct stats_record *record, uint64_t rss, uint64_t peak_resident);

/* The members of a JSON object, without its braces. */
void stats_write_json(struct text *text, const struct stats_record *record);

/* A few lines for people. */
void stats_write_summary(struct text *text, const struct stats_record *record);

#endif
