/* Small objects: each thread keeps a stack of free ones for each class, in front of the spans.
 * The inline functions are the fast paths of malloc and free. */
#ifndef USERSWAP_PRELOAD_HEAP_SMALL_H
#define USERSWAP_PRELOAD_HEAP_SMALL_H

#include "heap/class.h"
#include "heap/span.h"

#define BIN_OBJECTS 64U
#define TABLED_BYTES ((size_t)1024)
#define MARK_BITS 15

struct bin {
    uint32_t count;
    uint32_t limit;
    void *objects[BIN_OBJECTS];
};

struct cache {
    /* How many cached objects have each hash. Where it is 0, a free cannot be a second one; this
     * does the work of the key that other allocators write into the object. */
    uint8_t marks[1U << MARK_BITS];
    uint8_t classes[TABLED_BYTES / HEAP_ALIGNMENT + 1]; /* class_of, which is slower */
    struct bin bins[CLASS_COUNT];
    unsigned shard;
    struct cache *next_idle;
};

/* NULL until the thread first uses the heap, and again as it ends. */
extern _Thread_local struct cache *small_cache __attribute__((visibility("hidden")));

/* The low bits of the address would not do: the busiest objects are the first of their spans. */
static inline uint8_t *small_mark(struct cache *cache, const void *object)
{
    return &cache->marks[(uint32_t)(uintptr_t)object * (0x9e3779b1U / 16) >> (32 - MARK_BITS)];
}

static inline struct bin *small_bin(struct cache *cache, size_t size)
{
    if (__builtin_expect(size <= TABLED_BYTES, 1))
        return &cache->bins[cache->classes[(size + HEAP_ALIGNMENT - 1) / HEAP_ALIGNMENT]];
    return &cache->bins[class_of(size)];
}

/* The bin is not empty. */
static inline void *small_pop(struct cache *cache, struct bin *bin)
{
    void *const object = bin->objects[--bin->count];
    --*small_mark(cache, object);
    return object;
}

static inline void small_push(struct cache *cache, struct bin *bin, void *object)
{
    bin->objects[bin->count++] = object;
    ++*small_mark(cache, object);
}

static inline bool small_is_surely_in_use(struct cache *cache, const struct span *span,
                                          const void *object)
{
    return span_has_lent(span, object) && !*small_mark(cache, object);
}

/* Returns false if the case needs small_free. */
__attribute__((always_inline)) static inline bool small_free_quickly(const struct span *span,
                                                                     void *object)
{
    struct cache *const cache = small_cache;
    if (__builtin_expect(!cache || !small_is_surely_in_use(cache, span, object), 0))
        return false;
    struct bin *const bin = &cache->bins[span->class];
    if (__builtin_expect(bin->count >= bin->limit, 0))
        return false;
    small_push(cache, bin, object);
    return true;
}

/* NULL if there is no memory. */
void *small_alloc(unsigned class);

/* These abort unless the object is in use. */
void small_check(const struct span *span, const void *object);
void small_free(const struct span *span, void *object);

#endif
