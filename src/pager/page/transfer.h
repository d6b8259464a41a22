/* A transfer is a batch of claimed pages on its way in or out. One whose I/O is under way can be
 * left in flight, and is then finished by whichever thread needs its pages or its room. */
#ifndef USERSWAP_PAGER_PAGE_TRANSFER_H
#define USERSWAP_PAGER_PAGE_TRANSFER_H

#include "pager/page/page.h"

#define TRANSFER_PAGES CHUNK_PAGES
#define NOT_IN_BATCH UINT16_MAX

enum direction {
    INBOUND,
    OUTBOUND,
};

struct transfer {
    int (*finish)(struct transfer *transfer); /* also gives the transfer back */
    enum direction direction;
    uint32_t count;
    uint64_t born;           /* stats->evictions when it took off */
    struct carrier *carrier; /* inbound: where the data arrives, or NULL for `page` */
    bool completes;          /* inbound: with the resident pages, these make up a whole chunk */
    bool stored;             /* inbound: some page is not known to be zeros */
    bool writable;           /* inbound */
    bool alone; /* outbound: no other thread runs until it ends, so pages need no protecting */
    char *page; /* one page of staging */
    struct transfer *next;
    page_t pages[TRANSFER_PAGES];
    uint16_t item[TRANSFER_PAGES]; /* outbound: each page's number in the batch */
    int16_t error[TRANSFER_PAGES]; /* outbound */
    union {
        page_t others[TRANSFER_PAGES];       /* absorb.c's */
        struct iovec ranges[TRANSFER_PAGES]; /* evict.c's */
    };
    struct store_batch batch;
};

struct transfer *transfer_get(enum direction direction);
void transfer_put(struct transfer *transfer);

/* How many of its pages from the i-th on are neighbours in one chunk, with one settled state. */
uint32_t transfer_alike(const struct transfer *transfer, uint32_t i);

void flight_launch(struct transfer *transfer);
uint32_t flight_count(enum direction direction);

/* Each of these returns false if there was nothing for it to finish. */
bool flight_finish_oldest(enum direction direction);
bool flight_finish_stale(uint64_t age); /* read-ahead launched that many evictions ago */

void flight_finish_all(void);

/* Waits until the page is not busy, finishing its transfer if that is in flight, and returns its
 * state. The caller holds no claim, and not room.lock. */
page_state page_wait(page_t page);

/* Claims the page, waiting as above, and as many like it before `end` in its chunk as need no
 * wait. Returns how many. */
uint32_t pages_claim_run(page_t page, page_t end);

#endif
