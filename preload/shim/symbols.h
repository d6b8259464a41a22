/* The dynamic symbols of loaded objects, read without the loader and its locks. */
#ifndef USERSWAP_PRELOAD_SHIM_SYMBOLS_H
#define USERSWAP_PRELOAD_SHIM_SYMBOLS_H

#include <link.h>
#include <stdbool.h>
#include <stdint.h>

#define END_OF_CHAIN 1U

/* An object's dynamic symbols, with the parts of their GNU hash table. */
struct symbols {
    uintptr_t base;
    ElfW(Sym) * entries;
    const char *names;
    const ElfW(Versym) * versions;    /* or NULL */
    const uint32_t *buckets, *hashes; /* the second is indexed as `entries` */
    uint32_t bucket_count, first;
};

/* Returns false if the object has no such table. Async-signal-safe, like the next two. */
bool symbols_read(uintptr_t base, const ElfW(Dyn) * dynamic, struct symbols *symbols);

/* The first entry of the chain that would hold the name, or 0. */
uint32_t symbols_chain(const struct symbols *symbols, const char *name);

/* The address of the name's current version, or NULL. */
void *symbols_find(const struct symbols *symbols, const char *name);

/* These two walk the loader's list, and so are for start-up. */
const struct link_map *symbols_own_object(void);

/* Whether some object was linked with a library whose name starts so. */
bool symbols_is_needed(const char *prefix);

#endif
