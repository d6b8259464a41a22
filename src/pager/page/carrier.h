/* Carriers: chunk-aligned buffers that runs of pages are read into. A full-sized one is a huge page
 * where the kernel has them, and changes places with whole chunks. A carrier's pages count against
 * the LORM for as long as it has them. */
#ifndef USERSWAP_PAGER_PAGE_CARRIER_H
#define USERSWAP_PAGER_PAGE_CARRIER_H

#include "pager/page/page.h"

struct carrier {
    char *data;
    uint32_t pages;
    bool fresh; /* untouched, and so all zeros */
    struct carrier *next;
};

/* The most pages to move at a time under the present LORM; 1 if there are to be no carriers. */
uint32_t carrier_unit(void);

/* A carrier of `pages` pages: an idle one, or a new one whose room the caller has. Or NULL. */
struct carrier *carrier_reuse(uint32_t pages);
struct carrier *carrier_create(uint32_t pages);

/* Frees a carrier, and leaves its room to the caller. */
void carrier_discard(struct carrier *carrier);

void carrier_set_idle(struct carrier *carrier);
uint32_t carrier_idle_pages(void);

/* Frees one idle carrier and its room, unless `keep_last` is set and it is the last, and suits the
 * present LORM. */
bool carrier_drop_idle(bool keep_last);

/* Turns a carrier into a claimed, absent chunk's memory, or a claimed chunk's memory into a
 * carrier. Its room goes along. After a failure (false, NULL) nothing has changed. */
bool carrier_place(struct carrier *carrier, page_t first, enum presence presence);
struct carrier *carrier_lift(page_t first, enum presence presence);

/* Whether whole chunks can be placed at present. */
bool carrier_can_be_placed(void);

/* Whether a chunk with nothing to read should get a carrier. Mostly it should not while huge pages
 * are slow to get, unless carriers are likely to be used again. Each call counts as one chunk. */
bool carrier_pay_for_fresh_chunk(void);

/* Before part of a chunk is discarded, and after the last of it was. */
void carrier_break_up(page_t page);
void carrier_tidy(page_t page);

/* Unmaps all carriers that are not in use, which a child could not inherit. */
void carrier_before_fork(void);

#endif
