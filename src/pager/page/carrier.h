/* Frames: chunk-aligned buffers that runs of pages are read into. A full-sized one is a huge page
 * where the kernel has them, and changes places with whole chunks. A frame's pages count against
 * the LORM for as long as it has them. */
#ifndef USERSWAP_PAGER_PAGE_CARRIER_H
#define USERSWAP_PAGER_PAGE_CARRIER_H

#include "pager/page/page.h"

struct frame {
    char *data;
    uint32_t pages;
    bool fresh; /* untouched, and so all zeros */
    struct frame *next;
};

/* The most pages to move at a time under the present LORM; 1 if there are to be no frames. */
uint32_t frames_unit(void);

/* A frame of `pages` pages: an idle one, or a new one whose room the caller has. Or NULL. */
struct frame *frames_reuse(uint32_t pages);
struct frame *frames_create(uint32_t pages);

/* Frees a frame, and leaves its room to the caller. */
void frames_discard(struct frame *frame);

void frames_set_idle(struct frame *frame);
uint32_t frames_idle_pages(void);

/* Frees one idle frame and its room, unless it is the last and `keep_last` is set. */
bool frames_drop_idle(bool keep_last);

/* Turns a frame into a claimed, absent chunk's memory, or a claimed chunk's memory into a frame.
 * Its room goes along. After a failure (false, NULL) nothing has changed. */
bool frames_place(struct frame *frame, page_t first, enum presence presence);
struct frame *frames_lift(page_t first, enum presence presence);

/* Whether whole chunks can be placed at present. */
bool frames_can_be_placed(void);

/* Whether a chunk with nothing to read should get a frame. Mostly it should not while huge pages
 * are slow to get, unless frames are likely to be used again. Each call counts as one chunk. */
bool frames_pay_for_fresh_chunk(void);

/* Before part of a chunk is discarded, and after the last of it was. */
void frames_break_up(page_t page);
void frames_tidy(page_t page);

/* Unmaps all frames that are not in use, which a child could not inherit. */
void frames_before_fork(void);

#endif
