/* Where pages go when they are not resident. The pager hands pages over and keeps a record for
 * each; what is read back is what was written, or an error. Callers have signals blocked, and own
 * the records that they name. Only the pool's lock is held across a transfer, while it packs. */
#ifndef USERSWAP_STORE_STORE_H
#define USERSWAP_STORE_STORE_H

#include "store/disk/mapped.h"
#include "store/disk/request.h"
#include "store/record.h"

/* A record of zeros holds nothing, and stands for a page of zeros. */
static inline bool store_holds(const struct store_record *record)
{
    return record_kind(record) != RECORD_NOWHERE;
}

/* Such a page is read without overlapping the program's work, so there is no use in reading ahead.
 */
static inline bool store_is_compressed(const struct store_record *record)
{
    return record_is_compressed(record);
}

/* The pages have become dirty. Frees such copies as are of no use to the next write. */
void store_outdate(struct store_record *records, uint32_t count);

/* Frees what the records stand for, and zeroes them. */
void store_forget(struct store_record *records, uint32_t count);

/* The pages now belong to other records, which held nothing. */
void store_move(struct store_record *to, struct store_record *from, uint32_t count);

/* A page to read or write: a swapped one, or else one at `offset` pages into a mapped file. */
struct store_page {
    void *data;
    struct store_record *record;
    struct store_file *file;
    uint32_t offset;
};

/* ---- Batches ---- */

#define STORE_BATCH_PAGES IO_BATCH_PAGES

/* How a page that was written compares with what the store had. It goes by the checksum, so it is
 * evidence and no proof. */
enum store_news {
    STORE_NEW,
    STORE_CHANGED,
    STORE_UNCHANGED,
};

/* Its fields are the store's too. */
struct store_batch {
    bool planned;
    bool in_place; /* see store_keep_row */
    uint32_t count;
    uint32_t swapped; /* pages that requests carry to or from slots */
    struct store_item {
        struct store_page page;
        uint16_t request;
        int16_t error;
        enum store_news news;
    } items[STORE_BATCH_PAGES];
    uint32_t scratch[STORE_BATCH_PAGES];
    struct io_batch io;
};

void store_begin(struct store_batch *batch, bool write);

/* Adds a page, whose data must stay as it is until the batch is complete. A swapped page can be
 * read only if the store holds it. Returns its number in the batch. */
uint16_t store_add(struct store_batch *batch, struct store_page page);

/* Starts what it can without waiting. Returns whether anything is now under way. */
bool store_submit(struct store_batch *batch);

/* Completes the batch, submitted or not. Any one thread may do so. Returns the first error, which
 * is -EBADMSG for a page that has been altered and -ENODATA for one that has been cut off. */
int store_complete(struct store_batch *batch);

static inline int store_error(const struct store_batch *batch, uint16_t number)
{
    return batch->items[number].error;
}

static inline enum store_news store_news(const struct store_batch *batch, uint16_t number)
{
    return batch->items[number].news;
}

/* Writes one page and waits for it. */
int store_write_page(struct store_page page);

/* Whether store_submit is likely to start a transfer. */
bool store_is_asynchronous(void);

/* ---- The pool of compressed pages ---- */

/* Sizes the pool for an allowance of which `unused` pages are free, writing its oldest pages out if
 * need be. Returns by how many pages its room has changed. It grows by at most `offer`, unless
 * there is no disk. */
int32_t store_fit_pool(uint32_t allowance, uint32_t offer, uint32_t unused);
uint32_t store_pool_room(void);
bool store_pool_is_short(void); /* of room, after the last offer */

/* Whether pages that are written now are likely to be compressed. */
bool store_compresses(void);

/* ---- Rows: a chunk's pages in consecutive slots, which the kernel can map ---- */

/* These take the records of a whole chunk. The first is a hint unless the caller owns them. */
bool store_is_row(const struct store_record *records);
bool store_could_make_row(void);

/* Gives the records a new row, in which the caller must then write every page. */
bool store_make_row(struct store_record *records);

/* After store_begin: the batch's pages go to the slots that they have, whatever they hold. */
void store_keep_row(struct store_batch *batch);

/* Maps the row, shared, over the chunk at `address`. From then on its pages have no checksums.
 * After a failure the chunk may be unmapped. */
int store_map_row(struct store_record *records, void *address);

/* Whether the kernel has failed to write any such page. Returns 0 or -errno; may take some ms. */
int store_check_rows(void);
void store_forget_rows(void); /* in a forked child */

/* ---- The store as a whole ---- */

/* For messages: what holds a page, and the directory that the swap file is or was to be in. */
const char *store_name(struct store_page page);
const char *store_directory(void);

/* Why the swap file could not be written, for messages. */
const char *store_error_text(int error);

/* For checks: whether a record is sound, and how many should take space. */
bool store_record_is_sound(const struct store_record *record);
bool store_takes_space(const struct store_record *record);
uint64_t store_pages_held(void);

/* Creates the swap file now rather than at the first write, if it can. */
void store_prepare(void);

/* Nothing is in flight from the first of these to the second. */
void store_before_fork(void);
void store_after_fork(bool in_child);

/* Takes the swap file's name away, now and if it is created later. It stays usable. */
void store_exit(void);

#endif
