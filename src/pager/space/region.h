/* The regions, in a tree under the map lock. A region has one set of attributes, so a block that
 * the program treats unevenly is several. Chunks copy their pages' attributes from here, which
 * lets faults do without the lock. */
#ifndef USERSWAP_PAGER_SPACE_REGION_H
#define USERSWAP_PAGER_SPACE_REGION_H

#include "pager/page/page.h"
#include "pager/space/kinds.h"
#include "pager/space/tree.h"

struct region_attributes {
    int prot;
    unsigned traits;
    enum region_kind kind;
    page_t origin; /* the first page of its block; 0 for kinds that have none */
    struct store_file *file;
};

struct region {
    struct span span;
    struct region_attributes is;
};

/* These also enter and leave the barrier. The holder may wait for claimed pages, so nobody who
 * holds a claim may take the lock. */
void region_lock(void);
void region_unlock(void);

/* ---- Without the lock ---- */

/* Makes the page's chunk, unless no region reaches into it. */
bool region_make_chunk(page_t page);

/* The page's state once any change to the regions that is under way has ended. */
page_state region_settled_state(page_t page);

/* ---- With the lock ---- */

extern struct tree region_tree;

/* The first region that ends after `page` and starts before `end`, or NULL. */
struct region *region_in(page_t page, page_t end);

static inline bool region_is_managed(const struct region *region)
{
    return region->is.kind != REGION_FOREIGN;
}

page_state region_page_attributes(const struct region_attributes *is);

/* Sets aside the nodes for `count` calls of region_add or region_split, which cannot fail. */
bool region_reserve(uint32_t count);
void region_add(page_t start, page_t end, const struct region_attributes *is);
void region_change(struct region *region, const struct region_attributes *is);
void region_delete(struct region *region);
void region_split(page_t page);

/* Joins the regions that touch the range to their equal neighbours. */
void region_merge(page_t start, page_t end);

/* Gives the unmapped pages of a range, in the chunks that exist, their regions' attributes. */
void region_stamp(page_t start, page_t end);

/* The page's chunk, made if need be whether or not a region reaches it; NULL without memory. */
struct chunk *region_chunk(page_t page);

#endif
