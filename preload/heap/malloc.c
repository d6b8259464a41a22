/* The malloc family, with glibc's contract. heap/route.h says who serves what. */
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "heap/large.h"
#include "heap/lock.h"
#include "heap/route.h"
#include "heap/small.h"
#include "heap/spare.h"
#include "os/os.h"
#include "shim/meter.h"
#include "shim/shim.h"
#include "shim/sleep.h"
#include "signals/stacks.h"

#define CALLER __builtin_return_address(0)
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define OUT_OF_LINE __attribute__((noinline))
#define IN_LINE __attribute__((always_inline)) inline

/* glibc enlarges a mapped block a little before its usable size runs out. */
#define GLIBC_SLACK (2 * HEAP_ALIGNMENT)

/* The next allocator's busiest functions. Each starts as one that looks it up, so that the fast
 * paths need no test, and that stands in for it if dlsym allocates meanwhile. */
static void *first_malloc(size_t size);
static void *first_calloc(size_t count, size_t each);
static void *first_realloc(void *block, size_t size);
static void first_free(void *block);
static void *(*_Atomic next_malloc)(size_t) = first_malloc;
static void *(*_Atomic next_calloc)(size_t, size_t) = first_calloc;
static void *(*_Atomic next_realloc)(void *, size_t) = first_realloc;
static void (*_Atomic next_free)(void *) = first_free;

static void *first_malloc(size_t size)
{
    __typeof__(&malloc) const found = SHIM_NEXT(malloc);
    if (!found)
        return spare_alloc(size);
    next_malloc = found;
    return next_malloc(size);
}

static void *first_calloc(size_t count, size_t each)
{
    __typeof__(&calloc) const found = SHIM_NEXT(calloc);
    if (!found)
        return spare_alloc(count * each);
    next_calloc = found;
    return next_calloc(count, each);
}

static void *first_realloc(void *block, size_t size)
{
    next_realloc = SHIM_NEXT(realloc);
    return next_realloc(block, size);
}

static void first_free(void *block)
{
    __typeof__(&free) const found = SHIM_NEXT(free);
    if (!found)
        return;
    next_free = found;
    next_free(block);
}

struct request {
    size_t size;
    size_t alignment; /* a power of two */
    bool zeroed;
};

static void *or_no_memory(void *block)
{
    if (!block)
        errno = ENOMEM;
    return block;
}

static bool is_paged_block(const void *block)
{
    return arena_contains(block) && routing.owns_arena;
}

static void *from_next(struct request request)
{
    if (request.alignment > 1) /* other allocators align their smallest blocks to 8 bytes only */
        return SHIM_NEXT(memalign)(request.alignment, request.size);
    return request.zeroed ? next_calloc(1, request.size) : next_malloc(request.size);
}

/* Spans start on a unit, so a class whose size is a multiple of the alignment has it throughout. */
static void *from_small_heap(struct request request)
{
    if (request.alignment > UNIT_BYTES)
        return large_alloc(request.size, request.alignment, request.zeroed);
    unsigned class = class_of(MAX(request.size, request.alignment));
    while (class_size(class) & (request.alignment - 1))
        class ++;
    void *const block = small_alloc(class);
    return block && request.zeroed ? memset(block, 0, request.size) : block;
}

static void *serve(enum route route, struct request request)
{
    if (route == ROUTE_SMALL)
        return from_small_heap(request);
    if (route == ROUTE_LARGE)
        return large_alloc(request.size, request.alignment, request.zeroed);
    void *block = NULL;
    if (route == ROUTE_SPARE && request.alignment <= HEAP_ALIGNMENT)
        block = spare_alloc(request.size);
    if (!block)
        block = from_next(request);
    route_settle(route, block, request.size);
    return block;
}

/* If the sleep ends for want of this very block, it takes another route. */
static OUT_OF_LINE void *allocate(size_t size, size_t alignment, bool zeroed, const void *caller)
{
    const struct request request = {size, alignment, zeroed};
    const bool asleep = sleep_lasts;
    void *const block = serve(route_choose(size, caller), request);
    if (sleep_on_trial && !route_is_glibc(caller))
        sleep_after_growth();
    return or_no_memory(!block && asleep ? serve(route_choose(size, caller), request) : block);
}

/* Asleep, a light block is metered after the event, which costs next to nothing if it is reused. */
static IN_LINE bool is_light(size_t size)
{
    return size < sleep_light_end && routing.owns_arena;
}

/* The meter has the first `end` bytes from this block of the next allocator's. */
static _Thread_local struct {
    const void *block;
    size_t end;
} last_light;

static IN_LINE bool is_metered(const void *block, size_t size)
{
    return block == last_light.block && size < last_light.end;
}

static OUT_OF_LINE void *note_new_light(void *block, size_t size, const void *caller)
{
    if (!block)
        return NULL;
    last_light.block = block;
    last_light.end = meter_reach(block, size + 1);
    return meter_has(block, size + 1) ? block : route_note_late(block, size + 1, caller);
}

static IN_LINE void *note_light(void *block, size_t size, const void *caller)
{
    return LIKELY(is_metered(block, size)) ? block : note_new_light(block, size, caller);
}

static OUT_OF_LINE void *allocate_beyond_credit(size_t size, const void *caller)
{
    if (size >= CLASS_MAX_BYTES && is_light(size))
        return note_light(next_malloc(size), size, caller);
    return allocate(size, 1, false, caller);
}

/* The bin that can serve the request at once, or NULL. */
static IN_LINE struct bin *ready_bin(struct cache *cache, size_t size, const void *caller)
{
    if (!LIKELY(cache && size < routing.small_end && !route_is_glibc(caller)))
        return NULL;
    struct bin *const bin = small_bin(cache, size);
    return LIKELY(bin->count) ? bin : NULL;
}

static IN_LINE void *allocate_plain(size_t size, const void *caller)
{
    if (LIKELY(route_spend_credit(size)))
        return next_malloc(size);
    struct cache *const cache = small_cache;
    struct bin *const bin = ready_bin(cache, size, caller);
    if (LIKELY(bin))
        return small_pop(cache, bin);
    return allocate_beyond_credit(size, caller);
}

SHIM_EXPORT void *malloc(size_t size)
{
    return allocate_plain(size, CALLER);
}

SHIM_EXPORT void *calloc(size_t count, size_t each)
{
    size_t size = 0;
    if (__builtin_mul_overflow(count, each, &size))
        return or_no_memory(NULL);
    struct cache *const cache = small_cache;
    struct bin *const bin = ready_bin(cache, size, CALLER);
    if (LIKELY(bin))
        return memset(small_pop(cache, bin), 0, size);
    if (route_spend_credit(size))
        return next_calloc(count, each);
    return allocate(size, 1, true, CALLER);
}

static OUT_OF_LINE void release_slowly(void *block)
{
    if (heap_reentered())
        return; /* a leak is better than a deadlock */
    if (spare_contains(block))
        spare_free(block);
    else if (span_of(block))
        small_free(span_of(block), block);
    else
        large_free(block);
}

static IN_LINE void release(void *block)
{
    if (LIKELY(!arena_contains(block) && !spare_contains(block))) {
        next_free(block);
    } else if (is_paged_block(block)) {
        block = (void *)untagged(block);
        const struct span *const span = span_of(block);
        if (!LIKELY(span && small_free_quickly(span, block)))
            release_slowly(block);
    } else {
        (spare_contains(block) ? release_slowly : next_free)(block);
    }
}

static OUT_OF_LINE void release_stack(void *block)
{
    stacks_drop_alternate();
    release(block);
}

SHIM_EXPORT void free(void *block)
{
    if (!LIKELY(block != stacks_alternate) && block)
        release_stack(block);
    else
        release(block);
}

static IN_LINE size_t usable_size(void *block)
{
    if (spare_contains(block))
        return spare_size(block);
    if (!is_paged_block(block))
        return SHIM_NEXT(malloc_usable_size)(block);
    block = (void *)untagged(block);
    const struct span *const span = span_of(block);
    if (!span)
        return large_size(block);
    if (!LIKELY(small_cache && small_is_surely_in_use(small_cache, span, block)))
        small_check(span, block);
    return span->size;
}

SHIM_EXPORT size_t malloc_usable_size(void *block)
{
    return usable_size(block);
}

static void *move(void *block, size_t old_size, void *fresh, size_t size)
{
    if (!fresh)
        return size <= old_size ? block : or_no_memory(NULL);
    memcpy(fresh, block, MIN(old_size, size));
    release(block);
    return fresh;
}

static OUT_OF_LINE void *resize_own(void *block, size_t size, const void *caller)
{
    const size_t old_size = usable_size(block);
    if (size <= old_size && size + HEAP_ALIGNMENT > old_size / 2)
        return block;
    const bool large = is_paged_block(block) && !span_of(block);
    if (large && (size > old_size || size >= routing.small_end)) {
        void *const moved = large_resize((void *)untagged(block), size);
        if (moved)
            return moved;
    }
    /* glibc can often grow a block in place, so programs do it a few bytes at a time. */
    if (size > old_size && !large)
        size = MAX(size, old_size + old_size / 2);
    /* What the program allocated stays its own when getline, say, enlarges it. */
    return move(block, old_size, allocate_plain(size, is_paged_block(block) ? NULL : caller), size);
}

/* Only the growth counts. */
static bool resize_asleep(void *block, size_t size, void **result)
{
    const size_t growth = size - MIN(size, usable_size(block));
    if (!sleep_admit(growth))
        return false;
    *result = next_realloc(block, size);
    if (*result)
        meter_note(*result, size);
    sleep_dismiss(growth);
    return true;
}

/* A block of the next allocator's comes over to us when it grows, if a new one would be ours. */
static OUT_OF_LINE void *resize_foreign(void *block, size_t size, const void *caller)
{
    void *moved = NULL;
    if (sleep_lasts && routing.owns_arena && !route_is_glibc(caller) &&
        !sleep_outgrows_glibc(size - MIN(size, usable_size(block))) &&
        resize_asleep(block, size, &moved))
        return moved;
    const enum route route = route_choose(size, caller);
    if (route == ROUTE_SMALL || route == ROUTE_LARGE) {
        const size_t old_size = usable_size(block);
        if (size > old_size - MIN(old_size, GLIBC_SLACK))
            return move(block, old_size, allocate(size, 1, false, caller), size);
    }
    moved = next_realloc(block, size);
    route_settle(route, moved, size);
    return moved;
}

static OUT_OF_LINE void *resize(void *block, size_t size, const void *caller)
{
    if (!block)
        return allocate_plain(size, caller);
    if (!is_paged_block(block) && !spare_contains(block)) {
        if (is_light(size))
            return note_light(next_realloc(block, size), size, caller);
        return route_spend_credit(size) ? next_realloc(block, size)
                                        : resize_foreign(block, size, caller);
    }
    if (size > 0)
        return resize_own(block, size, caller);
    release(block);
    return NULL;
}

SHIM_EXPORT void *realloc(void *block, size_t size)
{
    if (!is_metered(block, size))
        return resize(block, size, CALLER);
    void *const moved = next_realloc(block, size);
    return LIKELY(moved == block) ? moved : note_new_light(moved, size, CALLER);
}

SHIM_EXPORT void *reallocarray(void *block, size_t count, size_t each)
{
    size_t size = 0;
    if (__builtin_mul_overflow(count, each, &size))
        return or_no_memory(NULL);
    /* By its public name, as glibc's does: the program may have a realloc of its own. */
    return realloc(block, size);
}

static void *allocate_aligned(size_t alignment, size_t size, const void *caller)
{
    if (alignment > SIZE_MAX / 2 + 1) {
        errno = EINVAL;
        return NULL;
    }
    size_t power = HEAP_ALIGNMENT;
    while (power < alignment)
        power *= 2;
    return allocate(size, power, false, caller);
}

static bool is_power_of_two(size_t value)
{
    return value != 0 && (value & (value - 1)) == 0;
}

SHIM_EXPORT void *memalign(size_t alignment, size_t size)
{
    return allocate_aligned(alignment, size, CALLER);
}

SHIM_EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
    /* Releases of glibc differ over other alignments, so the one at hand decides. */
    if (!is_power_of_two(alignment)) {
        void *const trial = SHIM_NEXT(aligned_alloc)(alignment, 1);
        if (!trial)
            return NULL;
        release(trial);
    }
    return allocate_aligned(alignment, size, CALLER);
}

SHIM_EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (!is_power_of_two(alignment) || alignment < sizeof(void *))
        return EINVAL;
    void *const block = allocate_aligned(alignment, size, CALLER);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

SHIM_EXPORT void *valloc(size_t size)
{
    return allocate_aligned(PAGE_BYTES, size, CALLER);
}

SHIM_EXPORT void *pvalloc(size_t size)
{
    if (size > SIZE_MAX - PAGE_BYTES)
        return or_no_memory(NULL);
    return allocate_aligned(PAGE_BYTES, align_up(size, PAGE_BYTES), CALLER);
}
