#include "shim/symbols.h"

#include <string.h>
#include <sys/auxv.h>

#define VERSION_IS_OLD 0x8000U

static void *dynamic_pointer(uintptr_t base, const ElfW(Dyn) * entry, ElfW(Sxword) tag)
{
    while (entry->d_tag != DT_NULL && entry->d_tag != tag)
        entry++;
    const uintptr_t value = entry->d_un.d_ptr; /* which the loader may have relocated */
    return entry->d_tag == DT_NULL ? NULL : (void *)(value < base ? base + value : value);
}

bool symbols_read(uintptr_t base, const ElfW(Dyn) * dynamic, struct symbols *symbols)
{
    const uint32_t *const header = dynamic_pointer(base, dynamic, DT_GNU_HASH);
    if (!header)
        return false;
    *symbols = (struct symbols){
        .base = base,
        .entries = dynamic_pointer(base, dynamic, DT_SYMTAB),
        .names = dynamic_pointer(base, dynamic, DT_STRTAB),
        .versions = dynamic_pointer(base, dynamic, DT_VERSYM),
        .buckets = header + 4 + header[2] * (sizeof(ElfW(Addr)) / sizeof *header),
        .bucket_count = header[0],
        .first = header[1],
    };
    symbols->hashes = symbols->buckets + symbols->bucket_count - symbols->first;
    return symbols->entries && symbols->names && symbols->bucket_count != 0;
}

uint32_t symbols_chain(const struct symbols *symbols, const char *name)
{
    uint32_t hash = 5381;
    for (; *name; name++)
        hash = hash * 33 + (unsigned char)*name;
    return symbols->buckets[hash % symbols->bucket_count];
}

void *symbols_find(const struct symbols *symbols, const char *name)
{
    uint32_t i = symbols_chain(symbols, name);
    for (bool last = i == 0; !last; last = symbols->hashes[i++] & END_OF_CHAIN) {
        const ElfW(Sym) *const entry = &symbols->entries[i];
        if (entry->st_shndx == SHN_UNDEF || strcmp(symbols->names + entry->st_name, name) != 0 ||
            (symbols->versions && symbols->versions[i] & VERSION_IS_OLD))
            continue;
        const uintptr_t address =
            symbols->base + __atomic_load_n(&entry->st_value, __ATOMIC_RELAXED);
        if (ELF64_ST_TYPE(entry->st_info) != STT_GNU_IFUNC)
            return (void *)address;
        return ((void *(*)(unsigned long))address)(getauxval(AT_HWCAP));
    }
    return NULL;
}

const struct link_map *symbols_own_object(void)
{
    const struct link_map *object = _r_debug.r_map;
    while (object && object->l_ld != _DYNAMIC)
        object = object->l_next;
    return object;
}

bool symbols_is_needed(const char *prefix)
{
    for (const struct link_map *object = _r_debug.r_map; object; object = object->l_next) {
        const ElfW(Dyn) *entry = object->l_ld;
        const char *const names = entry ? dynamic_pointer(object->l_addr, entry, DT_STRTAB) : NULL;
        for (; names && entry->d_tag != DT_NULL; entry++) {
            if (entry->d_tag == DT_NEEDED &&
                strncmp(names + entry->d_un.d_val, prefix, strlen(prefix)) == 0)
                return true;
        }
    }
    return false;
}
