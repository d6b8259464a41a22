/* Code that the loader binds without regard to LD_PRELOAD. */
#include <dlfcn.h>
#include <stdlib.h>

#include "preload/escape/plugin.h"
#include "support/support.h"

int whose(void)
{
    return 'h';
}

static const struct plugin *found_in(void *handle)
{
    if (!handle)
        FAIL("%s", dlerror());
    const struct plugin *const found = dlsym(handle, "plugin");
    CHECK(found);
    return found;
}

static void check_paged(void *block, size_t size)
{
    fill(block, size, size);
    evict(block, size);
    CHECK_FILLED(block, size, size);
}

static void trade_with(const struct plugin *other)
{
    check_paged(*other->early, PLUGIN_EARLY_BYTES);
    for (size_t i = 0; i < 4; i++) {
        const size_t size = i < 2 ? MIB : 3 * PAGE;
        void *const block = other->trade[i % 2](malloc(size), size);
        check_paged(block, size);
        free(block);
    }
}

static void bind_deeply(int when)
{
    const struct plugin *const deep = found_in(dlopen("libplugin.so", when | RTLD_DEEPBIND));
    CHECK_EQ(deep->ask_whose(), 'p');
    trade_with(deep);
}

static void deep_now(void)
{
    bind_deeply(RTLD_NOW);
}

static void deep_lazy(void)
{
    bind_deeply(RTLD_LAZY);
}

/* $ORIGIN shows that the loader still takes the program for its caller. */
static void ordinary(void)
{
    const struct plugin *const plain = found_in(dlopen("$ORIGIN/libplugin.so", RTLD_NOW));
    CHECK(!dlerror());
    CHECK_EQ(plain->ask_whose(), 'h');
    trade_with(plain);
}

/* As foreign-function interfaces find libc's functions. */
static void by_handle(void)
{
    void *const libc = dlopen("libc.so.6", RTLD_NOW);
    void (*const their_free)(void *) = dlsym(libc, "free");
    void *(*const their_malloc)(size_t) = dlsym(libc, "malloc");
    CHECK(their_free && their_malloc);
    their_free(malloc(MIB));
    check_paged(their_malloc(MIB), MIB);
}

static void base_namespace(void)
{
    trade_with(found_in(dlmopen(LM_ID_BASE, "libplugin.so", RTLD_NOW | RTLD_DEEPBIND)));
}

static void new_namespace(void)
{
    const struct plugin *const apart = found_in(dlmopen(LM_ID_NEWLM, "libplugin.so", RTLD_NOW));
    void *const block = apart->trade[0](*apart->early, MIB);
    fill(block, MIB, 1);
    check_paged(malloc(MIB), MIB);
    CHECK_FILLED(block, MIB, 1);
}

RUN_CASES(CASE(deep_now), CASE(deep_lazy), CASE(ordinary), CASE(by_handle), CASE(base_namespace),
          CASE(new_namespace))
