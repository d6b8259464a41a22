/* The kernel allows a process vm.max_map_count mappings, and each scattered page that mprotect
 * treats differently from its neighbours costs two. This keeps us within three quarters of what
 * the program leaves. */
#ifndef USERSWAP_PAGER_PAGE_MAPPINGS_H
#define USERSWAP_PAGER_PAGE_MAPPINGS_H

#include "pager/page/page.h"

uint32_t mappings_kernel_limit(void);

/* After each call that may have split a mapping. */
void mappings_note_split(void);

/* Whether there is room for splits that we can do without. */
bool mappings_have_room(void);

/* Whether there are enough of them to be a burden: the kernel's memory for them counts against a
 * container's limit. */
bool mappings_are_many(void);

/* Whether they are so short that pages are closed for their sake; and that much of the room goes
 * unused. */
bool mappings_close_pages(void);
bool mappings_limit_residency(void);

/* With guard markers: marks a chunk's absent pages, so that they merge with their neighbours. The
 * second does so when it is due, before part of the page's chunk is loaded. */
void mappings_mark_chunk(page_t page);
void mappings_before_scatter(page_t page);

/* With guard markers, evicted pages stay open, and so split the mapping of closed neighbours. */
void mappings_close_empty_chunks(void);

/* Removes about that many mappings. Returns false if it can do no more. */
typedef bool mappings_relief(uint32_t wanted);

/* Counts the mappings if they may be too many, or if `now` is set, and calls `relieve` until they
 * are not. */
void mappings_count(bool now, mappings_relief *relieve);

#endif
