/* Whether it pays to treat pages as dirty before they are written. That saves a fault if they are,
 * and wastes a transfer if not. The evidence is how many pages turn out changed when they leave. */
#ifndef USERSWAP_PAGER_MONITOR_WRITES_H
#define USERSWAP_PAGER_MONITOR_WRITES_H

#include "pager/page/page.h"

/* For an evicted huge page that was dirty, or a batch of small ones. */
void writes_note(bool huge, uint32_t changed, uint32_t unchanged);

bool writes_fill_chunk(page_t page); /* a write should open all of a resident chunk */
bool writes_follow_reads(void);      /* a scattered page should come in dirty */

#endif
