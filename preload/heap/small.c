#include "heap/small.h"

#include <pthread.h>
#include <string.h>

#include "heap/lock.h"
#include "os/os.h"

#define BIN_BYTES ((size_t)64 << 10)

_Thread_local struct cache *small_cache;
static _Thread_local bool cache_was_opened;

static struct cache *idle_caches; /* guarded by HEAP_LOCK_POOL */
static pthread_key_t exit_key;
static bool has_exit_key;

/* The oldest go, and leave the bin before any call during which a signal could arrive. */
static void flush(struct cache *cache, struct bin *bin, unsigned count)
{
    void *objects[BIN_OBJECTS];
    for (unsigned i = 0; i < count; i++) {
        objects[i] = bin->objects[i];
        --*small_mark(cache, objects[i]);
    }
    bin->count -= count;
    memmove(bin->objects, bin->objects + count, bin->count * sizeof *objects);
    span_give(objects, count);
}

static void close_cache(void *value)
{
    struct cache *const cache = value;
    small_cache = NULL;
    for (struct bin *bin = cache->bins; bin < cache->bins + CLASS_COUNT; bin++) {
        if (bin->count)
            flush(cache, bin, bin->count);
    }
    heap_lock(HEAP_LOCK_POOL);
    cache->next_idle = idle_caches;
    idle_caches = cache;
    heap_unlock(HEAP_LOCK_POOL);
}

static struct cache *make_cache(void)
{
    static _Atomic unsigned made;
    struct cache *const cache = os_alloc(sizeof *cache);
    if (!cache)
        return NULL;
    cache->shard = made++ % HEAP_SHARDS;
    for (size_t i = 0; i < COUNT_OF(cache->classes); i++)
        cache->classes[i] = (uint8_t)class_of(i * HEAP_ALIGNMENT);
    return cache;
}

static struct cache *find_cache(void)
{
    heap_lock(HEAP_LOCK_POOL);
    has_exit_key = has_exit_key || pthread_key_create(&exit_key, close_cache) == 0;
    const bool usable = has_exit_key;
    struct cache *cache = idle_caches;
    if (cache)
        idle_caches = cache->next_idle;
    heap_unlock(HEAP_LOCK_POOL);
    return cache || !usable ? cache : make_cache();
}

/* A thread gets one chance. Without a cache it deals with the spans directly. */
static struct cache *own_cache(void)
{
    if (cache_was_opened)
        return small_cache;
    cache_was_opened = true;
    const int saved_errno = errno;
    struct cache *const cache = find_cache();
    if (cache && pthread_setspecific(exit_key, cache) == 0)
        small_cache = cache;
    else if (cache)
        close_cache(cache);
    errno = saved_errno;
    return small_cache;
}

/* Set on first use, so that a thread pays only for the pages of the bins that it needs. */
static struct bin *open_bin(struct cache *cache, unsigned class)
{
    struct bin *const bin = &cache->bins[class];
    if (bin->limit == 0)
        bin->limit = (uint32_t)MIN(MAX(BIN_BYTES / class_size(class), 2), BIN_OBJECTS);
    return bin;
}

void *small_alloc(unsigned class)
{
    void *objects[BIN_OBJECTS];
    struct cache *const cache = own_cache();
    if (!cache)
        return span_take(0, class, objects, 1) ? objects[0] : NULL;
    struct bin *const bin = open_bin(cache, class);
    if (bin->count)
        return small_pop(cache, bin);
    unsigned count = span_take(cache->shard, class, objects, (bin->limit + 1) / 2);
    if (count == 0)
        return NULL;
    if (bin->count) { /* a signal handler has been here meanwhile */
        span_give(objects + 1, count - 1);
        return objects[0];
    }
    while (--count)
        small_push(cache, bin, objects[count]);
    return objects[0];
}

void small_check(const struct span *span, const void *object)
{
    if (!span_has_lent(span, object))
        table_reject(object);
    struct cache *const cache = small_cache;
    if (!cache || !*small_mark(cache, object))
        return;
    const struct bin *const bin = &cache->bins[span->class];
    for (unsigned i = 0; i < bin->count; i++) {
        if (bin->objects[i] == object)
            table_reject(object);
    }
}

void small_free(const struct span *span, void *object)
{
    small_check(span, object);
    struct cache *const cache = own_cache();
    if (!cache) {
        span_give(&object, 1);
        return;
    }
    struct bin *const bin = open_bin(cache, span->class);
    while (bin->count >= bin->limit)
        flush(cache, bin, (bin->limit + 1) / 2);
    small_push(cache, bin, object);
}
