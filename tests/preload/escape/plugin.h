#ifndef TESTS_PRELOAD_ESCAPE_PLUGIN_H
#define TESTS_PRELOAD_ESCAPE_PLUGIN_H

#include <stddef.h>

#define PLUGIN_EARLY_BYTES ((size_t)1 << 20)

struct plugin {
    void **early;                                /* allocated by its constructor */
    int (*ask_whose)(void);                      /* whose `whose` it has bound */
    void *(*trade[2])(void *block, size_t size); /* frees one block and returns another */
};

extern const struct plugin plugin;
int whose(void);
void *dependency_trade(void *block, size_t size);

#endif
