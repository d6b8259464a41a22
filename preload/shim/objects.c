#include "shim/objects.h"

#include <gnu/libc-version.h>
#include <link.h>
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
