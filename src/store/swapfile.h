/* This process's own swap file. The caller serialises these. */
#ifndef USERSWAP_STORE_SWAPFILE_H
#define USERSWAP_STORE_SWAPFILE_H

#include "store/file.h"

int swapfile_create(struct store_file *file);

/* Makes the file able to take `needed` pages, and up to `allowed` if that saves later calls. */
int swapfile_reserve(struct store_file *file, uint32_t needed, uint32_t allowed);

void swapfile_remove(struct store_file *file);
void swapfile_disown(void); /* in a forked child */

/* Where it is or was to be, for messages. */
const char *swapfile_directory(void);

#endif
