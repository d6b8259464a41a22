/* Making a page accessible, for a fault or a pin. */
#ifndef USERSWAP_PAGER_FAULT_H
#define USERSWAP_PAGER_FAULT_H

#include <signal.h>

#include "pager/page/page.h"

enum resolution {
    DENIED,   /* not managed, or not open to that access */
    REFUSED,  /* by the kernel, for want of a mapping or of memory */
    RESIDENT, /* it was resident, and is accessible now */
    LOADED,
};

/* Inside the barrier, with no lock or claim held. The caller will want the pages up to `end` too.
 */
enum resolution fault_resolve(page_t page, page_t end, enum access access);

/* The trap_handler for SIGSEGV and SIGBUS. */
bool fault_handle(siginfo_t *info, ucontext_t *context);

#endif
