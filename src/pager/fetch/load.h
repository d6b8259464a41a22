/* Bringing absent pages in. */
#ifndef USERSWAP_PAGER_FETCH_LOAD_H
#define USERSWAP_PAGER_FETCH_LOAD_H

#include "pager/page/page.h"

/* Pages of one chunk, or else of any chunks with `skip` pages left out after each. */
struct window {
    page_t start, end;
    uint32_t skip;
};

static inline struct window window_of(page_t start, page_t end)
{
    return (struct window){start, end, 0};
}

static inline uint32_t window_pages(struct window window)
{
    return (window.end - window.start + window.skip) / (window.skip + 1);
}

/* Loads `page` and the window's other absent pages, for `access`. Fails if it did not load `page`:
 * it was not absent, or the attempt is to be made again for that page alone. -ENOMEM may mean a
 * want of mappings. Dies if a page on its own cannot be read back as it was written. */
int load_pages(page_t page, struct window window, enum access access);

/* Starts reading the window's absent pages, if that can go on while the program runs. */
void load_ahead(struct window window, enum access access);

#endif
