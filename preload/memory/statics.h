/* Large static data. Code has its addresses built in, so it cannot move to the arena, and no filter
 * could guard it where it is. It becomes a shared mapping of a file instead, which the kernel pages
 * under the memory limit, and system calls use like any memory.
 *
 * Where it must behave as private memory and no copy will do, it is frozen: mapped privately from
 * the same file, which is one atomic step. Pages written from then on are not paged.
 *
 * All but the first are async-signal-safe; errno is left alone. */
#ifndef USERSWAP_PRELOAD_MEMORY_STATICS_H
#define USERSWAP_PRELOAD_MEMORY_STATICS_H

#include "shim/objects.h"

/* For an object whose constructors have yet to run. */
void statics_adopt(const struct object *object);

bool statics_exist(void);

/* The object around `address` is about to be unloaded. */
void statics_forget(const void *address);

/* Before a call on memory, by its number. */
void statics_before_call(long number, const long args[6]);

/* Outermost, with signals blocked. The child gets a copy if the caller says that nothing can use
 * static data between the two; otherwise both sides are frozen. */
void statics_before_fork(bool undisturbed);
void statics_restore_child(void); /* first of all, before anything else can be mapped there */
void statics_after_fork(bool in_child);

#endif
