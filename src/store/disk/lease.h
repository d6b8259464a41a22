/* Leases keep the slots that forked children may still read from being overwritten.
 *
 * A lease is a pipe. The children hold its write end, pass it on to their own children, and lose it
 * on exit or exec; the parent sees the read end hang up. The caller serialises all of these. */
#ifndef USERSWAP_STORE_DISK_LEASE_H
#define USERSWAP_STORE_DISK_LEASE_H

#include "os/fd.h"
#include "store/disk/bitmap.h"

/* The union of all leases. */
extern struct bitmap lease_frozen;

/* Freezes the slots in `used` for the child that is about to be made. */
void lease_before_fork(const struct bitmap *used);
void lease_in_parent(void);

/* Drops the parent's leases, and puts the end that the child must hold in `held`, if it has one. */
void lease_in_child(struct own_fd *held);

/* Ends the leases that nobody holds any more. Returns whether there were any. */
bool lease_collect(void);

#endif
