/* Making a partly resident chunk one huge page: its resident pages are copied into the carrier that
 * holds the others. That is cheaper than copying those out, and so is every later access. */
#ifndef USERSWAP_PAGER_FETCH_ABSORB_H
#define USERSWAP_PAGER_FETCH_ABSORB_H

#include "pager/page/transfer.h"

/* For an inbound transfer that `completes` its chunk and has its data. On success the whole chunk
 * is resident and released, and the carrier is used up. Otherwise nothing has changed. */
bool absorb_chunk(struct transfer *transfer);

#endif
