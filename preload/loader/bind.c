#include "loader/bind.h"

#include <link.h>
#include <string.h>
#include <sys/mman.h>

#include "base/log.h"
#include "os/os.h"
#include "shim/shim.h"
#include "shim/symbols.h"

struct binding {
    struct symbols ours;
    uint32_t end;
    void **hidden; /* for each of ours, the next definition */
    int error;
};

static _Atomic bool bound, failed;

/* One more than the index of the last. */
static uint32_t end_of(const struct symbols *symbols)
{
    uint32_t end = 0;
    for (uint32_t i = 0; i < symbols->bucket_count; i++)
        end = MAX(end, symbols->buckets[i]);
    while (end != 0 && !(symbols->hashes[end++] & END_OF_CHAIN))
        continue;
    return end;
}

/* A name has an entry for each version. Those that stand for older code are left as they are. */
static void redirect(const struct symbols *theirs, const char *name, uintptr_t from, uintptr_t to)
{
    uint32_t i = symbols_chain(theirs, name);
    for (bool last = i == 0; !last; last = theirs->hashes[i++] & END_OF_CHAIN) {
        ElfW(Sym) *const entry = &theirs->entries[i];
        if (theirs->base + entry->st_value == from &&
            strcmp(theirs->names + entry->st_name, name) == 0)
            __atomic_store_n(&entry->st_value, to - theirs->base, __ATOMIC_RELAXED);
    }
}

static int redirect_all(const struct binding *binding, const struct symbols *theirs, int prot)
{
    const struct symbols *const ours = &binding->ours;
    const uintptr_t start = align_down((uintptr_t)theirs->entries, PAGE_BYTES);
    const size_t size = (uintptr_t)(theirs->entries + end_of(theirs)) - start;
    const long error = os_call(SYS_mprotect, start, size, prot | PROT_WRITE);
    if (error)
        return (int)error;
    for (uint32_t i = ours->first; i < binding->end; i++) {
        if (binding->hidden[i])
            redirect(theirs, ours->names + ours->entries[i].st_name, (uintptr_t)binding->hidden[i],
                     ours->base + ours->entries[i].st_value);
    }
    return (int)os_call(SYS_mprotect, start, size, prot);
}

static bool is_part_of_glibc(const char *path)
{
    static const char *const parts[] = {"libc.so.6", "libpthread.so.0", "libdl.so.2", "librt.so.1"};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (strcmp(basename(path), parts[i]) == 0)
            return true;
    }
    return false;
}

/* The loader's lock keeps a second thread from closing the table while this one writes. */
static int visit(struct dl_phdr_info *object, size_t size, void *data)
{
    (void)size;
    struct binding *const binding = data;
    if (!is_part_of_glibc(object->dlpi_name))
        return 0;
    const ElfW(Dyn) *dynamic = NULL;
    int prot = PROT_READ;
    for (const ElfW(Phdr) *at = object->dlpi_phdr; at < object->dlpi_phdr + object->dlpi_phnum;
         at++) {
        if (at->p_type == PT_DYNAMIC)
            dynamic = (const ElfW(Dyn) *)(object->dlpi_addr + at->p_vaddr);
        else if (at->p_type == PT_LOAD && at->p_offset == 0 && at->p_flags & PF_X)
            prot |= PROT_EXEC; /* the table shares its segment with the code */
    }
    struct symbols theirs;
    binding->error = dynamic && symbols_read(object->dlpi_addr, dynamic, &theirs)
                         ? redirect_all(binding, &theirs, prot)
                         : -ENOEXEC;
    return binding->error;
}

static int bind_glibc(void)
{
    extern const char own_header[] __asm__("__ehdr_start") __attribute__((visibility("hidden")));
    struct binding binding = {0};
    if (!symbols_read((uintptr_t)own_header, _DYNAMIC, &binding.ours))
        return -ENOEXEC;
    const struct symbols *const ours = &binding.ours;
    binding.end = end_of(ours);
    binding.hidden = os_alloc(binding.end * sizeof(void *));
    if (!binding.hidden)
        return -ENOMEM;
    shim_look_up_all(); /* afterwards they would find ourselves */
    for (uint32_t i = ours->first; i < binding.end; i++) {
        if (ELF64_ST_TYPE(ours->entries[i].st_info) == STT_FUNC)
            binding.hidden[i] = shim_find_next(ours->names + ours->entries[i].st_name);
    }
    dl_iterate_phdr(visit, &binding);
    os_free(binding.hidden, binding.end * sizeof(void *));
    return binding.error;
}

static void bind_once(const char *file, int flags)
{
    if (bound || !shim_preloaded())
        return;
    const int saved_errno = errno;
    const int error = bind_glibc();
    bound = error == 0;
    failed = !bound;
    if (error && flags & RTLD_DEEPBIND)
        log_warning("%s will bind to glibc's allocator (%s), and must not free paged memory: set "
                    "USERSWAP_SMALL=off and a USERSWAP_THRESHOLD above the blocks that it frees",
                    file ? file : "a plug-in", log_error_text(error));
    errno = saved_errno;
}

bool bind_has_failed(void)
{
    return failed;
}

__attribute__((used)) void *bind_before_dlopen(const char *file, int flags)
{
    bind_once(file, flags);
    return SHIM_NEXT_NAMED("dlopen");
}

__attribute__((used)) void *bind_before_dlmopen(Lmid_t space, const char *file, int flags)
{
    static _Atomic bool warned;
    if (space == LM_ID_BASE)
        bind_once(file, flags);
    else if (file && shim_preloaded() && !atomic_exchange(&warned, true))
        log_warning("dlmopen gives %s a C library of its own: what it allocates will not be paged",
                    file);
    return SHIM_NEXT_NAMED("dlmopen");
}
