/* Whether a thread inside the pager is the only one that can touch the program's memory. With guard
 * markers it then saves two thirds of its system calls. */
#ifndef USERSWAP_PAGER_PAGE_SOLITUDE_H
#define USERSWAP_PAGER_PAGE_SOLITUDE_H

#include <stdbool.h>

/* After each start of an engine. Without a shim to report `clone`, nobody is ever alone. */
void solitude_start(bool has_shim);

/* For good: another process is about to share the address space. */
void solitude_end(void);

/* Holds until the caller leaves the pager. */
bool solitude_holds(void);

#endif
