/* The seccomp filter, made from the table. It traps a call when one of its pointer arguments lies
 * in the arena, unless the call comes from the gate or carries the mark (see shim/arch.h). */
#ifndef USERSWAP_GUARD_FILTER_H
#define USERSWAP_GUARD_FILTER_H

#include <linux/filter.h>
#include <stdbool.h>
#include <stddef.h>

#define FILTER_TRAP_CODE 0x5553 /* in si_errno, to tell our traps from the program's own */

struct filter {
    bool deprives; /* given: it comes with no_new_privs */
    struct sock_filter code[BPF_MAXINSNS];
    size_t first; /* the program is the end of `code`, from here on */
};

/* Returns 0 or -ENOMEM. */
int filter_build(struct filter *filter);

/* For all threads. Returns 0 or -errno. */
int filter_install(void);

#endif
