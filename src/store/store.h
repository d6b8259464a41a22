/* Where pages go when they are not resident. The pager hands pages over and keeps a record for
 * each; what is read back is what was written, or an error. Callers have signals blocked, and own
 * the records that they name. No lock here is held across a transfer. */
#ifndef USERSWAP_STORE_STORE_H
#define USERSWAP_STORE_STORE_H

#include "store/disk/mapped.h"
#include "store/disk/request.h"
#include "store/disk/slots.h"

/* Where a swapped page is. Its fields are the store's. All zeros: nowhere, for a page of zeros. */
struct store_record {
    slot_t slot;
    uint32_t sum; /* of the page as the program wrote it */
};

static inline bool store_holds(const struct store_record *record)
{
    return record->slot != NO_SLOT;
}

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
    uint32_t count;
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

/* Whether a complete batch has shown that the disk can be written. */
bool store_reached_disk(const struct store_batch *batch);

/* Writes one page and waits for it. */
int store_write_page(struct store_page page);

/* Whether store_submit is likely to start a transfer. */
bool store_is_asynchronous(void);

/* ---- The store as a whole ---- */

/* For messages: what holds a page, and the directory that the swap file is or was to be in. */
const char *store_name(struct store_page page);
const char *store_directory(void);

/* For checks: whether a record that holds something is sound, and how many there should be. */
bool store_record_is_sound(const struct store_record *record);
uint64_t store_pages_held(void);

/* Creates the swap file now rather than at the first write, if it can. */
void store_prepare(void);

/* Nothing is in flight from the first of these to the second. */
void store_before_fork(void);
void store_after_fork(bool in_child);

/* Takes the swap file's name away, now and if it is created later. It stays usable. */
void store_exit(void);

#endif
