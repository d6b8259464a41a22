/* Processes that cannot be paged safely, and so run as they would without us. */
#ifndef USERSWAP_PRELOAD_SHIM_ASIDE_H
#define USERSWAP_PRELOAD_SHIM_ASIDE_H

#include <stdbool.h>

/* Stands aside, and says why, if there is a reason now. All three are async-signal-safe. */
void aside_look(void);

/* The same for the last time, as paging is about to begin. */
bool aside_is_needed(void);

bool aside_is_chosen(void);

#endif
