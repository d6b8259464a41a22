/* This process's own swap file. The caller serialises these. */
#ifndef USERSWAP_STORE_DISK_SWAPFILE_H
#define USERSWAP_STORE_DISK_SWAPFILE_H

#include "store/disk/file.h"

int swapfile_create(struct store_file *file);

/* The first step of that: chooses the place, and returns an empty file there or -errno. */
long swapfile_open(void);

/* Makes the file able to take `needed` pages, and up to `allowed` if that saves later calls. */
int swapfile_reserve(struct store_file *file, uint32_t needed, uint32_t allowed);

void swapfile_remove(struct store_file *file);
void swapfile_disown(void); /* in a forked child */

/* Where it is or was to be, for messages. */
const char *swapfile_directory(void);

/* Whether the file has been found to lie in RAM, so that writing to it frees nothing. Any thread
 * may ask. */
bool swapfile_is_in_memory(void);
void swapfile_warn_if_in_memory(void); /* once */

/* Whether it is on a network or user-space file system. Any thread may ask. */
bool swapfile_is_remote(void);

/* Why it could not be written, for messages. */
const char *swapfile_error_text(int error);

#endif
