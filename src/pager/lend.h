/* Without userfaultfd or guard markers, the kernel's limit on mappings keeps only so many scattered
 * pages resident. Under an automatic LORM, chunks beyond that are lent to the page cache, which the
 * same memory limit binds. The caller is inside the barrier and holds no claim. */
#ifndef USERSWAP_PAGER_LEND_H
#define USERSWAP_PAGER_LEND_H

#include "pager/page/page.h"

/* A futex that is not private would lose its waiters to a loan, unless the guard sees them all. */
void lend_allow(void);

/* Mappings have run out: lends the chunks that hold about that many. Returns false if it cannot. */
bool lend_about(uint32_t mappings);

/* After a fault has loaded a page on its own. Once mappings have run out, a few such lend a chunk.
 */
void lend_after_fault(page_t page);

/* The kernel would sweep through lent chunks a page at a time. So a stream that has passed that
 * many pages recalls those ahead of it, up to four times as far. */
void lend_before_sweep(page_t page, int32_t direction, uint32_t passed);

/* Dies with a message if the kernel has failed to write a lent page. */
void lend_check(void);

void lend_recall_all(void);

#endif
