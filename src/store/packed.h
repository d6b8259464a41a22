/* Compressed pages in the swap file. They lie in segments, each some slots that are written as one.
 * A packed page never moves: when the file has too many holes, a segment is read, has its holes
 * filled, and is written back. The caller serialises all of these but packed_read. */
#ifndef USERSWAP_STORE_PACKED_H
#define USERSWAP_STORE_PACKED_H

#include "os/cpu.h"
#include "store/disk/slots.h"

#define SEGMENT_BYTES ((size_t)256 << 10)
#define SEGMENT_SLOTS ((uint32_t)(SEGMENT_BYTES / PAGE_BYTES))
#define SEGMENT_MOST_SLOTS (SEGMENT_BYTES / PAGE_LEAST_BYTES)
#define GRANULE_BYTES 32 /* a place counts these, through all segments */
#define SEGMENT_GRANULES (SEGMENT_BYTES / GRANULE_BYTES)

/* Packing goes in this order. The same pages are offered twice: with their data, and once that has
 * been written without, to learn their places. packed_end follows unless packed_begin failed. */
int packed_begin(void);
bool packed_offer(const void *data, uint32_t size, uint32_t *place);
int packed_write(void);
void packed_end(void);

/* Frees the memory that packing needs. */
void packed_rest(void);

void packed_release(uint32_t place, uint32_t size);

/* The slots of a place's segment, which last as long as any page in it. */
void packed_locate(uint32_t place, slot_t slots[SEGMENT_MOST_SLOTS]);

/* Reads the slots that hold a segment's bytes [from, to) to the same offsets of `buffer`. */
int packed_read(const slot_t slots[SEGMENT_MOST_SLOTS], size_t from, size_t to, char *buffer);

uint64_t packed_slots(void);       /* in use */
uint32_t packed_table_pages(void); /* of memory */

#endif
