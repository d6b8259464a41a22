#include "heap/span.h"

#include "heap/class.h"
#include "heap/lock.h"
#include "os/os.h"
#include "shim/sleep.h"

/* Below this, the unused part of each class's last span would be much of the heap. */
#define POPULATED_FROM_BYTES ((size_t)16 << 20)

_Static_assert(sizeof(struct span) + UNIT_BYTES / HEAP_ALIGNMENT / 8 <= POOL_MAX_RECORD,
               "the record of the smallest class fits");

/* The front of each ring of spans with room. Guarded by the shard's lock. */
static struct span *with_room[HEAP_SHARDS][CLASS_COUNT] BULKY;

static void enlist(struct span *span)
{
    struct span **const front = &with_room[span->shard][span->class];
    if (!*front)
        *front = span->prev = span;
    span->next = *front;
    span->prev = (*front)->prev;
    span->prev->next = span->next->prev = span;
    span->listed = true;
}

static void delist(struct span *span)
{
    struct span **const front = &with_room[span->shard][span->class];
    span->prev->next = span->next;
    span->next->prev = span->prev;
    if (*front == span)
        *front = span->next == span ? NULL : span->next;
    span->listed = false;
}

/* The shortest run that wastes at most a sixteenth. */
static uint32_t units_for(size_t size)
{
    uint32_t units = 1;
    while (units * UNIT_BYTES % size > units * UNIT_BYTES / 16)
        units++;
    return units;
}

static size_t record_size(size_t capacity)
{
    return sizeof(struct span) + align_up(capacity, 64) / 8;
}

/* The pool has made the table ready for its chunks. */
static void publish(struct run run, const struct span *span)
{
    for (uint32_t unit = 0; unit < run.units; unit++)
        (void)table_set(run.start + unit * UNIT_BYTES, (uintptr_t)span);
}

static struct span *create(unsigned shard, unsigned class)
{
    const size_t size = class_size(class);
    struct run run;
    if (!pool_take(units_for(size), &run))
        return NULL;
    const size_t capacity = run.units * UNIT_BYTES / size;
    struct span *const span = pool_take_record(record_size(capacity));
    if (!span) {
        pool_give(run);
        return NULL;
    }
    *span = (struct span){
        .run = run,
        .reciprocal = ((uint64_t)1 << RECIPROCAL_BITS) / size + 1,
        .size = (uint32_t)size,
        .capacity = (uint16_t)capacity,
        .class = (uint8_t) class,
        .shard = (uint8_t)shard,
        .free_count = (uint16_t)capacity,
    };
    for (size_t first = 0; first < capacity; first += 64)
        atomic_init(&span->free_bits[first / 64], UINT64_MAX >> (64 - MIN(capacity - first, 64)));
    publish(run, span);
    /* glibc's headers would touch most of these pages too, at a fault each. */
    if (sleep_lasts && size <= 2 * PAGE_BYTES && pool_bytes() > POPULATED_FROM_BYTES)
        (void)os_call(SYS_madvise, run.start, run.units * UNIT_BYTES, MADV_POPULATE_WRITE);
    return span;
}

static void destroy(struct span *span)
{
    publish(span->run, NULL);
    pool_give(span->run);
    pool_give_record(span, record_size(span->capacity));
}

static unsigned lend(struct span *span, void **objects, unsigned wanted)
{
    const unsigned count = MIN(wanted, span->free_count);
    const size_t size = span->size;
    size_t word = span->first_word;
    for (unsigned done = 0; done < count; word++) {
        char *const base = span->run.start + word * 64 * size;
        uint64_t bits = span->free_bits[word];
        for (; bits && done < count; bits &= bits - 1)
            objects[done++] = base + (size_t)__builtin_ctzll(bits) * size;
        atomic_store_explicit(&span->free_bits[word], bits, memory_order_relaxed);
    }
    span->first_word = (uint16_t)(word - 1);
    span->free_count = (uint16_t)(span->free_count - count);
    if (span->free_count == 0)
        delist(span);
    return count;
}

unsigned span_take(unsigned shard, unsigned class, void **objects, unsigned wanted)
{
    heap_lock(HEAP_LOCK_SHARD + shard);
    struct span *span = with_room[shard][class];
    if (!span) {
        heap_unlock(HEAP_LOCK_SHARD + shard);
        span = create(shard, class);
        if (!span)
            return 0;
        heap_lock(HEAP_LOCK_SHARD + shard);
        enlist(span);
    }
    const unsigned count = lend(span, objects, wanted);
    heap_unlock(HEAP_LOCK_SHARD + shard);
    return count;
}

/* Returns true if the span is now empty and out of its list. */
static bool take_back(struct span *span, const void *object)
{
    const size_t index = span_index(span, object);
    _Atomic uint64_t *const word = &span->free_bits[index / 64];
    const uint64_t bit = (uint64_t)1 << (index % 64);
    if (*word & bit)
        table_reject(object);
    atomic_store_explicit(word, *word | bit, memory_order_relaxed);
    span->first_word = (uint16_t)MIN(span->first_word, index / 64);
    span->free_count++;
    /* A few scattered holes are not worth the pages that filling them would bring back. */
    if (!span->listed && span->free_count > span->capacity / 8)
        enlist(span);
    if (span->free_count < span->capacity)
        return false;
    delist(span);
    return true;
}

void span_give(void *const *objects, unsigned count)
{
    enum heap_lock held = HEAP_LOCKS;
    for (unsigned i = 0; i < count; i++) {
        struct span *const span = span_of(objects[i]);
        if (!span)
            table_reject(objects[i]);
        const enum heap_lock needed = HEAP_LOCK_SHARD + span->shard;
        if (held != needed) {
            if (held != HEAP_LOCKS)
                heap_unlock(held);
            held = needed;
            heap_lock(held);
        }
        if (take_back(span, objects[i])) {
            heap_unlock(held);
            held = HEAP_LOCKS;
            destroy(span);
        }
    }
    if (held != HEAP_LOCKS)
        heap_unlock(held);
}
