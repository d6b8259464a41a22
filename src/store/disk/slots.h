/* Which slots of the swap file are taken. A slot of our own file is free when no page has it and no
 * lease covers it. Lower slots belong to the files of the processes that we were forked from, and
 * are only read. */
#ifndef USERSWAP_STORE_DISK_SLOTS_H
#define USERSWAP_STORE_DISK_SLOTS_H

#include "store/disk/file.h"

/* Slots count from 1. A forked child's own go on from where its parent's ended. */
typedef uint32_t slot_t;
#define NO_SLOT 0

enum slots_wish {
    SLOTS_IN_PLACE,
    SLOTS_REGROUPED, /* all are replaced */
    SLOTS_SPARINGLY, /* the file grows by little more than it must */
};

/* Makes each of `slots` one that may be written: missing ones, and those that another process may
 * still read, are replaced, next to each other where possible. On failure the ones that could not
 * be had are NO_SLOT. */
int slots_assign(slot_t *slots, uint32_t count, enum slots_wish wish);

/* Whether slots_assign would leave them as they are. */
bool slots_are_writable(const slot_t *slots, uint32_t count);

/* The first of that many new slots in a row, or NO_SLOT. Unless `take` is set it only looks. */
slot_t slots_find_row(uint32_t count, bool take);

/* Frees the slots and sets them to NO_SLOT, which some may be already. */
void slots_release(slot_t *slots, uint32_t count);

/* The file that holds a slot, and the page's index in it. */
struct store_file *slots_locate(slot_t slot, uint32_t *index);

/* For checks: whether a slot is taken, and how many are. */
bool slots_is_taken(slot_t slot);
uint64_t slots_in_use(void);

/* As their namesakes in store.h. */
void slots_prepare(void);
void slots_before_fork(void);
void slots_after_fork(bool in_child);
void slots_exit(void);

#endif
