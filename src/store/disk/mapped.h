/* Files behind userswap_map. Regions of one file share one descriptor. */
#ifndef USERSWAP_STORE_DISK_MAPPED_H
#define USERSWAP_STORE_DISK_MAPPED_H

#include <stdbool.h>
#include <stdint.h>

struct store_file;

/* Checks the descriptor and extends the file to `size` bytes. The result has a descriptor of its
 * own and one reference. The caller serialises these three. */
int mapped_open(int fd, uint64_t size, struct store_file **result);
void mapped_hold(struct store_file *file);
void mapped_close(struct store_file *file);

/* Waits until what was written is on the disk. */
int mapped_flush(struct store_file *file);

/* A word for the caller's use, which lasts as long as the file is held. */
uint64_t *mapped_note(struct store_file *file);

/* For io.c: `fd`, or if the program has since set O_APPEND another, for the caller to close. */
long mapped_descriptor_for_writing(int fd);

#endif
