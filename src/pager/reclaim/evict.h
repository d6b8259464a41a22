/* Eviction, and what happens when pages cannot be written. */
#ifndef USERSWAP_PAGER_RECLAIM_EVICT_H
#define USERSWAP_PAGER_RECLAIM_EVICT_H

#include <stdbool.h>
#include <stdint.h>

/* Evicts about that many pages, or in fast mode starts to. Returns false if nothing can go. */
bool evict_pages(uint32_t wanted);

/* Cleans the pages that the policy has asked to have flushed. */
void evict_flush(void);

/* Whether the latest write to the swap file failed. */
bool evict_is_failing(void);

/* Ends the pause that follows a batch which freed nothing. */
void evict_retry_now(void);

#endif
