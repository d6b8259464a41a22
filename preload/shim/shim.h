/* What every wrapper of a libc name needs: the definition behind ours, and the library's state. */
#ifndef USERSWAP_PRELOAD_SHIM_SHIM_H
#define USERSWAP_PRELOAD_SHIM_SHIM_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#define SHIM_EXPORT __attribute__((visibility("default")))

/* Exports `function`, which this file defines, under another name too. */
#define SHIM_ALIAS(function, name)                                                                 \
    __asm__(".globl " name "\n.type " name ", %function\n.set " name ", " #function)

struct shim_symbol {
    const char *name;
    void *_Atomic address;
};

/* The definition of `function` that ours hides, with its type: SHIM_NEXT(read)(fd, data, size).
 * It is NULL if there is none. From the constructor on this is async-signal-safe; an earlier use
 * asks the loader. errno is left alone. */
#define SHIM_NEXT(function) ((__typeof__(&(function)))SHIM_NEXT_NAMED(#function))
#define SHIM_NEXT_NAMED(text)                                                                      \
    __extension__({                                                                                \
        static struct shim_symbol symbol_                                                          \
            __attribute__((section("shim_symbols"), used, aligned(16))) = {text, NULL};            \
        shim_address(&symbol_);                                                                    \
    })

/* The same for any name, asked of the loader each time. */
void *shim_find_next(const char *name);

/* Returns NULL to a thread that is inside a look-up already, as when dlsym calls malloc. */
void *shim_look_up(struct shim_symbol *symbol);

/* For the constructor. */
void shim_prepare_look_ups(void);

void shim_look_up_all(void);

static inline void *shim_address(struct shim_symbol *symbol)
{
    void *const address = atomic_load_explicit(&symbol->address, memory_order_relaxed);
    return __builtin_expect(address != NULL, 1) ? address : shim_look_up(symbol);
}

/* Whether LD_PRELOAD named this library, in which case the settings have been loaded. It works
 * before the constructor, but says false until libc has an environment. */
bool shim_preloaded(void);

/* Whether the program has started one, here or in an ancestor, which is what glibc's fork goes by.
 */
extern _Atomic bool shim_had_threads __attribute__((visibility("hidden")));

/* Nor has glibc, for itself. It tells from release 2.32; before that the answer is no. */
static inline bool shim_never_had_threads(void)
{
    extern const char libc_is_alone __asm__("__libc_single_threaded")
        __attribute__((weak, visibility("default")));
    return !shim_had_threads && &libc_is_alone && libc_is_alone;
}

/* Ends the process over a setting that cannot be honoured, which has been reported. */
_Noreturn void shim_refuse_to_run(void);

/* A callback, defined in start.c. Starts the pager and the guard, before the first managed
 * allocation. If it returns false, memory has to come from the next allocator. Async-signal-safe;
 * errno is left alone. */
bool shim_engage(void);

/* A system call's result as libc returns it: -1 with errno set for -errno. */
long shim_result(long result);

#endif
