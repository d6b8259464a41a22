/* Look-ups that pass LD_PRELOAD by: those of a plug-in opened with RTLD_DEEPBIND and of its
 * dependencies, and dlsym on a handle. They end in glibc's symbol table, so before the first
 * dlopen the entries that we replace are pointed at our functions. Every other symbol binds as it
 * would have, and so does one that a library between us and glibc defines. */
#ifndef USERSWAP_PRELOAD_LOADER_BIND_H
#define USERSWAP_PRELOAD_LOADER_BIND_H

#include <dlfcn.h>
#include <stdbool.h>

/* The loader goes by its caller's address for the search path and the namespace. So dlopen and
 * dlmopen are assembly, which calls these and jumps to the function that they return. */
void *bind_before_dlopen(const char *file, int flags);
void *bind_before_dlmopen(Lmid_t space, const char *file, int flags);

/* Whether a plug-in may have bound to glibc. */
bool bind_has_failed(void);

#endif
