/* System V shared memory, mode 0600, marked for removal from birth. Linux still lets its user
 * attach such a segment by id, and frees it when the last address space that holds it is torn
 * down, by exit or exec. So it needs no file, descriptor or daemon. Async-signal-safe. */
#ifndef USERSWAP_BUDGET_TREE_SEGMENT_H
#define USERSWAP_BUDGET_TREE_SEGMENT_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct segment {
    int id;
    size_t size;
    uid_t owner;
    void *address; /* NULL unless attached */
};

/* Both return 0 or -errno. A new segment is attached and zeroed. */
int segment_create(struct segment *segment, size_t size);
int segment_attach(struct segment *segment);
void segment_detach(struct segment *segment);

/* Describes a segment, if it is of this kind and size. */
bool segment_describe(int id, size_t size, struct segment *segment);

/* Describes the next segment of this kind, with a size in the range, that the caller may read.
 * *cursor starts at 0. On its way it removes any that a process killed in segment_create left. */
bool segment_next(int *cursor, size_t min_size, size_t max_size, struct segment *segment);

/* False only when it is certain that the id names no such segment here. */
bool segment_exists(int id, size_t size);

#endif
