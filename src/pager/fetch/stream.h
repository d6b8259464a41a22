/* Recognising runs of faults that move through memory in one direction, several at once. */
#ifndef USERSWAP_PAGER_FETCH_STREAM_H
#define USERSWAP_PAGER_FETCH_STREAM_H

#include "pager/fetch/load.h"

#define STREAM_MOST_AHEAD 4

struct advice {
    struct window now; /* holds the page */
    bool sweeps;       /* the stream has come far enough to be expected at `onward` */
    page_t onward;     /* a chunk further on */
    uint32_t ahead_count;
    struct window ahead[STREAM_MOST_AHEAD]; /* what the stream will want next, nearest first */
};

/* Notes a fault on an absent page. `fresh` says that it has never held anything. */
struct advice stream_advise(page_t page, bool fresh);

#endif
