/* Compressed pages in memory, oldest first in one array. Pages that leave make holes, which are
 * closed by sliding the rest together; the oldest are packed into the swap file as they are. The
 * pool is private memory, so fork copies it like any other. */
#ifndef USERSWAP_STORE_POOL_H
#define USERSWAP_STORE_POOL_H

#include "store/packed.h"
#include "store/record.h"

/* Takes a compressed page for a record that holds nothing. Returns false if there is no room. Only
 * for want of a disk does it take more room than pool_fit has given it. */
bool pool_put(struct store_record *record, const void *data, uint32_t size);

/* Copies a compressed page out. If it is packed by now, returns false with its segment's slots. */
bool pool_get(const struct store_record *record, void *data, slot_t slots[SEGMENT_MOST_SLOTS]);

/* For compressed pages, pooled or packed. The first keeps the record's sum. */
void pool_release(struct store_record *record);
void pool_move(struct store_record *to, struct store_record *from);

/* Tells the user, once, that the pool stands in for a disk that has failed so. */
void pool_warn_of_disk(int error);

/* As store_fit_pool. */
int32_t pool_fit(uint32_t allowance, uint32_t offer, uint32_t unused);

uint32_t pool_room(void); /* the sum of pool_fit's results */
bool pool_is_short(void);
uint64_t pool_pages_held(void); /* packed ones too */

#endif
