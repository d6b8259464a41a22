#include "shim/shim.h"

#include <dlfcn.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "base/environment.h"
#include "base/log.h"
#include "os/os.h"
#include "shim/sleep.h"
#include "shim/symbols.h"
#include "stats/exit.h"

enum role {
    ROLE_UNKNOWN,
    ROLE_LINKED,
    ROLE_PRELOADED,
};

/* The linker marks the ends of the section that SHIM_NEXT fills. */
extern struct shim_symbol first_symbol[] __asm__("__start_shim_symbols")
    __attribute__((visibility("hidden")));
extern struct shim_symbol symbols_end[] __asm__("__stop_shim_symbols")
    __attribute__((visibility("hidden")));

_Atomic bool shim_had_threads;
static _Atomic enum role role;
static _Atomic bool all_looked_up;

/* The objects between this one and the end of libc, if their tables are all that a look-up needs.
 */
static const struct link_map *first_next, *_Atomic libc;

static void *find_in_tables(const char *name)
{
    for (const struct link_map *object = first_next;; object = object->l_next) {
        struct symbols symbols;
        void *const address = symbols_read(object->l_addr, object->l_ld, &symbols)
                                  ? symbols_find(&symbols, name)
                                  : NULL;
        if (address || object == libc)
            return address;
    }
}

/* Before glibc 2.36, dlsym finds a function's first version, not its current one. On arm64
 * these have only one, and the comparison fails. */
void *shim_find_next(const char *name)
{
    static const struct {
        char name[16], version[16];
    } revised[] = {{"posix_spawn", "GLIBC_2.15"},
                   {"posix_spawnp", "GLIBC_2.15"},
                   {"timer_create", "GLIBC_2.3.3"},
                   {"lio_listio", "GLIBC_2.4"},
                   {"lio_listio64", "GLIBC_2.4"}};
    for (size_t i = 0; i < COUNT_OF(revised); i++) {
        if (strcmp(name, revised[i].name) == 0 &&
            dlsym(RTLD_NEXT, name) == dlvsym(RTLD_NEXT, name, "GLIBC_2.2.5"))
            return dlvsym(RTLD_NEXT, name, revised[i].version);
    }
    return dlsym(RTLD_NEXT, name);
}

void *shim_look_up(struct shim_symbol *symbol)
{
    static _Thread_local volatile bool busy;
    if (busy || all_looked_up)
        return symbol->address;
    if (libc) { /* a thread that is late must not store what it finds after loader/bind.c's work */
        void *none = NULL, *const found = find_in_tables(symbol->name);
        atomic_compare_exchange_strong(&symbol->address, &none, found);
        return symbol->address;
    }
    const int saved_errno = errno;
    busy = true;
    symbol->address = shim_find_next(symbol->name);
    /* A success hides our failure from the program's dlerror. Calling that would reallocate. */
    if (!symbol->address)
        shim_find_next("free");
    busy = false;
    errno = saved_errno;
    return symbol->address;
}

void shim_look_up_all(void)
{
    if (all_looked_up)
        return;
    for (struct shim_symbol *symbol = first_symbol; symbol < symbols_end; symbol++)
        shim_address(symbol);
    all_looked_up = true;
}

/* What was loaded at start stays loaded, and is searched in the order of the loader's list. Before
 * glibc 2.34, which brought _Fork, some of libc's functions come later in it. */
static bool can_look_up_late(void)
{
    const struct link_map *const own = shim_preloaded() ? symbols_own_object() : NULL;
    struct symbols symbols;
    first_next = own ? own->l_next : NULL;
    for (const struct link_map *object = first_next;
         object && symbols_read(object->l_addr, object->l_ld, &symbols); object = object->l_next) {
        if (symbols_find(&symbols, "gnu_get_libc_version")) {
            libc = symbols_find(&symbols, "_Fork") ? object : NULL;
            break;
        }
    }
    return libc != NULL;
}

/* Asking the loader for them all would be half of what the library adds to a short process. */
void shim_prepare_look_ups(void)
{
    if (!can_look_up_late())
        shim_look_up_all();
}

/* Not getenv, which the program may define, and be unready to run. */
static const char *preload_list(void)
{
    static const char prefix[] = "LD_PRELOAD=";
    const char *list = "";
    for (char **entry = environ; *entry; entry++) {
        if (strncmp(*entry, prefix, sizeof prefix - 1) == 0)
            list = *entry + sizeof prefix - 1;
    }
    return list;
}

/* Only file names are compared, since the loader searches for bare ones and expands $LIB. */
static bool named_in_preload(void)
{
    Dl_info self;
    if (getauxval(AT_SECURE) || !dladdr(&role, &self) || !self.dli_fname)
        return false;
    const char *const name = basename(self.dli_fname);
    const size_t length = strlen(name);
    for (const char *item = preload_list(); *item; item += strspn(item, ": /")) {
        const size_t span = strcspn(item, ": /");
        if (span == length && item[span] != '/' && memcmp(item, name, length) == 0)
            return true;
        item += span;
    }
    return false;
}

void shim_refuse_to_run(void)
{
    for (;;)
        os_call(SYS_exit_group, EXIT_USERSWAP_ERROR);
}

static void find_role(void)
{
    const int saved_errno = errno;
    if (named_in_preload()) {
        if (!environment_load(true))
            shim_refuse_to_run();
        stats_prepare();
        sleep_begin();
        role = ROLE_PRELOADED;
    }
    errno = saved_errno;
}

bool shim_preloaded(void)
{
    /* Whatever find_role calls sees a library that is merely linked. */
    enum role unknown = ROLE_UNKNOWN;
    if (role == ROLE_UNKNOWN && environ &&
        atomic_compare_exchange_strong(&role, &unknown, ROLE_LINKED))
        find_role();
    return role == ROLE_PRELOADED;
}

long shim_result(long result)
{
    if (result >= 0 || result < -4095)
        return result;
    errno = (int)-result;
    return -1;
}
