/* What an automatic LORM leaves of the memory limit, judged from one reading to the next: a margin
 * for memory that is not ours to page, and room for the page cache. Pure arithmetic, in bytes. */
#ifndef USERSWAP_BUDGET_SLACK_H
#define USERSWAP_BUDGET_SLACK_H

#include "budget/limit.h"

/* All zeros is a process that has just begun, and gets the whole margin. */
struct slack {
    uint64_t margin;
    uint64_t cache; /* beyond what limit_read sets aside for code */

    uint64_t read_ns; /* of the reading that the rest are from */
    int64_t unmanaged;
    uint64_t major_faults, refaulted_pages, own_faults, own_pages;
};

/* `resident` is the managed memory under the limit; the last two count this process's loads. */
void slack_follow(struct slack *slack, const struct memory_limit *limit, uint64_t now_ns,
                  uint64_t resident, uint64_t own_faults, uint64_t own_pages);

/* The margin when nothing else has grown for a while. */
uint64_t slack_least_margin(uint64_t limit_bytes);

#endif
