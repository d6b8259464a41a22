/* Pins on single pages whose chunk exists, for use inside the barrier. */
#ifndef USERSWAP_PAGER_PIN_H
#define USERSWAP_PAGER_PIN_H

#include "pager/page/page.h"

/* Keeps the page from being evicted once it is resident, and returns its state. */
page_state pin_add(page_t page);

/* Evicts nothing, even if the LORM is exceeded. */
void pin_drop(page_t page);

#endif
