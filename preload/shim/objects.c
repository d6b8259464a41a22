#include "shim/objects.h"

#include <gnu/libc-version.h>
#include <string.h>

#include "os/os.h"

struct annexes annexes;

struct search {
    uintptr_t address;
    struct object found;
};

static int inspect(struct dl_phdr_info *info, size_t size, void *data)
{
    (void)size;
    struct search *const search = data;
    struct extent variables = {0}, zeros = {0};
    uintptr_t start = UINTPTR_MAX, end = 0;
    for (unsigned i = 0; i < info->dlpi_phnum; i++) {
        const ElfW(Phdr) *const header = &info->dlpi_phdr[i];
        const struct extent segment = {info->dlpi_addr + header->p_vaddr, header->p_memsz};
        if (header->p_type != PT_LOAD)
            continue;
        start = MIN(start, segment.start);
        end = MAX(end, segment.start + segment.size);
        if (header->p_flags & PF_W)
            variables = segment;
        const uintptr_t from = align_up(segment.start + header->p_filesz, PAGE_BYTES);
        const uintptr_t to = align_down(segment.start + segment.size, PAGE_BYTES);
        if (header->p_flags == (PF_R | PF_W) && to > from + zeros.size)
            zeros = (struct extent){from, to - from};
    }
    if (search->address < start || search->address >= end)
        return 0;
    search->found = (struct object){{start, end - start}, variables, zeros};
    return 1;
}

struct object object_around(uintptr_t address)
{
    struct search search = {.address = address};
    dl_iterate_phdr(inspect, &search);
    return search.found;
}

static int note_annex(struct dl_phdr_info *info, size_t size, void *data)
{
    (void)size, (void)data;
    static const char names[COUNT_OF(annexes.extents)][16] = {"libpthread.so.0", "libdl.so.2",
                                                              "librt.so.1", "libanl.so.1"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcmp(basename(info->dlpi_name), names[i]) == 0)
            annexes.extents[i] = object_around(info->dlpi_addr).whole;
    }
    return 0;
}

struct object object_of_libc(void)
{
    if (!__GLIBC_PREREQ(2, 34) && strverscmp(gnu_get_libc_version(), "2.34") < 0) {
        dl_iterate_phdr(note_annex, NULL);
        annexes.count = COUNT_OF(annexes.extents);
    }
    return object_around((uintptr_t)gnu_get_libc_version());
}

void *object_dynamic_pointer(uintptr_t base, const ElfW(Dyn) * entry, ElfW(Sxword) tag)
{
    while (entry->d_tag != DT_NULL && entry->d_tag != tag)
        entry++;
    const uintptr_t value = entry->d_un.d_ptr; /* which the loader may have relocated */
    return entry->d_tag == DT_NULL ? NULL : (void *)(value < base ? base + value : value);
}

static int find_need(struct dl_phdr_info *info, size_t size, void *prefix)
{
    (void)size;
    const ElfW(Dyn) *entry = NULL;
    for (unsigned i = 0; i < info->dlpi_phnum; i++) {
        if (info->dlpi_phdr[i].p_type == PT_DYNAMIC)
            entry = (const ElfW(Dyn) *)(info->dlpi_addr + info->dlpi_phdr[i].p_vaddr);
    }
    const char *const names =
        entry ? object_dynamic_pointer(info->dlpi_addr, entry, DT_STRTAB) : NULL;
    for (; names && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_NEEDED &&
            strncmp(names + entry->d_un.d_val, prefix, strlen(prefix)) == 0)
            return 1;
    }
    return 0;
}

bool object_is_needed(const char *prefix)
{
    return dl_iterate_phdr(find_need, (void *)prefix);
}
