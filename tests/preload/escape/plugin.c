/* A plug-in, and with DEPENDENCY the library that only it loads. */
#include <stdlib.h>

#include "preload/escape/plugin.h"

#ifdef DEPENDENCY
void *dependency_trade(void *block, size_t size)
{
    free(block);
    return malloc(size);
}
#else
static void *early;

__attribute__((constructor)) static void start(void)
{
    early = malloc(PLUGIN_EARLY_BYTES);
}

int whose(void)
{
    return 'p';
}

static int ask_whose(void)
{
    return whose();
}

static void *trade(void *block, size_t size)
{
    free(block);
    return malloc(size);
}

static void *trade_in_dependency(void *block, size_t size)
{
    return dependency_trade(block, size);
}

const struct plugin plugin = {&early, ask_whose, {trade, trade_in_dependency}};
#endif
