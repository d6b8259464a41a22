/* Pages on their way into and out of the pool. */
#ifndef USERSWAP_STORE_COMPRESS_H
#define USERSWAP_STORE_COMPRESS_H

#include "store/record.h"

/* The codec's memory and a segment's worth of buffer, for one thread at a time. */
struct workspace;

/* Each takes a workspace into *space if that is NULL and it needs one. */
void compress_done(struct workspace *space);

/* Compresses a page, and unless `sample` is set puts it in the pool. Returns whether it is there.
 */
bool compress_put(struct workspace **space, struct store_record *record, const void *page,
                  bool sample);

/* Expands a compressed page. If it is on disk, the same request fetches those of the coming calls
 * that lie close to it. `next` names the record of the call that many ahead, or returns NULL. */
typedef const struct store_record *compress_next(const void *context, uint32_t distance);
int compress_get(struct workspace **space, const struct store_record *record, void *page,
                 compress_next *next, const void *context);

/* What holds a page that has no slot of its own, for messages. */
const char *compress_name(const struct store_record *record);

#endif
