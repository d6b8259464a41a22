/* Recognising runs of faults that move through memory in one direction, several at once. */
#ifndef USERSWAP_PAGER_FETCH_STREAM_H
#define USERSWAP_PAGER_FETCH_STREAM_H

#include "pager/fetch/load.h"

#define STREAM_MOST_AHEAD 4

struct advice {
    struct window now; /* holds the page */
    int32_t direction; /* of the stream, or 0 for a scattered fault */
    uint32_t passed;   /* the pages that it has come through */
    uint32_t ahead_count;
    struct window ahead[STREAM_MOST_AHEAD]; /* what the stream will want next, nearest first */
};

/* Notes a fault on an absent page. `fresh` says that it has never held anything. */
struct advice stream_advise(page_t page, bool fresh);

#endif
