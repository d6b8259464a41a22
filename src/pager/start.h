/* What the pager's entry points share about its start. */
#ifndef USERSWAP_PAGER_START_H
#define USERSWAP_PAGER_START_H

#include <stdbool.h>

bool start_has_shim(void);

/* Starts the pager if need be, and tells the shim that a region is coming. 0 or -errno. */
int start_for_region(void);

#endif
