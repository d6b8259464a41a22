#include "guard/pins.h"

#include <stdatomic.h>
#include <string.h>

#include "os/os.h"
#include "pager/pager.h"

#define WRITABLE ((uintptr_t)1)
#define OVERFLOW_RANGES 2047
#define PLAUSIBLE_BYTES ((size_t)1 << 28)
#define NEARBY_BYTES 8192

/* The newest block comes first. */
struct pin_overflow {
    struct pin_overflow *older;
    struct pin_range ranges[OVERFLOW_RANGES];
};

/* Blocks kept for the next call with a long vector. */
static struct pin_overflow *_Atomic spares[8];

static struct pin_overflow *take_block(void)
{
    for (size_t i = 0; i < COUNT_OF(spares); i++) {
        struct pin_overflow *const block = spares[i] ? atomic_exchange(&spares[i], NULL) : NULL;
        if (block)
            return block;
    }
    return os_alloc(sizeof(struct pin_overflow));
}

static void give_block(struct pin_overflow *block)
{
    for (size_t i = 0; block && i < COUNT_OF(spares); i++)
        block = atomic_exchange(&spares[i], block);
    os_free(block, sizeof *block);
}

static bool starts_block(size_t index)
{
    return index >= PINS_INLINE && (index - PINS_INLINE) % OVERFLOW_RANGES == 0;
}

/* `index` is inline or in the newest block. */
static struct pin_range *range_at(struct pins *pins, size_t index)
{
    if (index < PINS_INLINE)
        return &pins->first[index];
    return &pins->rest->ranges[(index - PINS_INLINE) % OVERFLOW_RANGES];
}

/* Without memory for the record the pin stays for good, which costs room but no data. */
static void record(struct pins *pins, struct pin_range range)
{
    if (starts_block(pins->count)) {
        struct pin_overflow *const block = take_block();
        if (!block)
            return;
        block->older = pins->rest;
        pins->rest = block;
    }
    *range_at(pins, pins->count) = range;
    atomic_signal_fence(memory_order_seq_cst);
    pins->count++;
}

static bool covers(const struct pin_range *held, struct pin_range wanted)
{
    return (held->start & ~WRITABLE) <= (wanted.start & ~WRITABLE) && held->end >= wanted.end &&
           (held->start & WRITABLE) >= (wanted.start & WRITABLE);
}

void pins_add(struct pins *pins, const void *address, size_t size, enum access access)
{
    if (!arena_contains(address))
        return;
    address = (const void *)untagged(address);
    size = MIN(size, ARENA_END - (uintptr_t)address);
    if (size > PLAUSIBLE_BYTES)
        size = pager_accessible(address, size, access);
    const uintptr_t start = align_down((uintptr_t)address, PAGE_BYTES);
    const uintptr_t end = align_up((uintptr_t)address + size, PAGE_BYTES);
    const struct pin_range range = {start | (access == ACCESS_WRITE ? WRITABLE : 0), end};
    if (size == 0 || (pins->count > 0 && covers(range_at(pins, pins->count - 1), range)))
        return;
    pager_pin((const void *)start, end - start, access);
    record(pins, range);
}

/* The kernel reads the set before it looks at what to do with it. */
static bool page_readable(uintptr_t page)
{
    const long no_such_action = -1;
    return cpu_syscall(SYS_rt_sigprocmask, no_such_action, (long)(page + sizeof(os_sigset)), 0,
                       sizeof(os_sigset), 0, 0) != -EFAULT;
}

bool pins_readable(const void *address, size_t size)
{
    const uintptr_t start = (uintptr_t)address;
    if (size == 0)
        return true;
    if (start < PAGE_BYTES || start + size < start)
        return false;
    /* Most vectors and headers are in a caller's frame, and need no system call. */
    const uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    if (!arena_contains(address) && start > frame && start + size - frame < NEARBY_BYTES)
        return true;
    for (uintptr_t page = align_down(start, PAGE_BYTES); page < start + size; page += PAGE_BYTES) {
        if (!page_readable(page))
            return false;
    }
    return true;
}

static bool add_readable(struct pins *pins, const void *address, size_t size)
{
    pins_add(pins, address, size, ACCESS_READ);
    return pins_readable(address, size);
}

void pins_add_string(struct pins *pins, const char *string)
{
    while (arena_contains(string)) {
        const size_t size = PAGE_BYTES - (uintptr_t)string % PAGE_BYTES;
        if (!add_readable(pins, string, size) || memchr(string, '\0', size))
            return;
        string += size;
    }
}

void pins_add_strings(struct pins *pins, char *const *vector)
{
    for (uintptr_t checked = 0;; vector++) {
        if ((uintptr_t)vector + sizeof *vector > checked) {
            if (!add_readable(pins, vector, sizeof *vector))
                return;
            checked = align_up((uintptr_t)vector + sizeof *vector, PAGE_BYTES);
        }
        if (!*vector)
            return;
        pins_add_string(pins, *vector);
    }
}

/* A record goes before its pin does: a jump out of here may leak one, but never drops it twice. */
static struct pin_range take_last(struct pins *pins)
{
    const struct pin_range range = *range_at(pins, pins->count - 1);
    if (starts_block(--pins->count)) {
        struct pin_overflow *const block = pins->rest;
        pins->rest = block->older;
        give_block(block);
    }
    atomic_signal_fence(memory_order_seq_cst);
    return range;
}

void pins_trim(struct pins *pins, size_t count)
{
    while (pins->count > count) {
        const struct pin_range range = take_last(pins);
        const uintptr_t start = range.start & ~WRITABLE;
        /* The pin is gone already if the program has unmapped the range or forked meanwhile. */
        (void)pager_unpin((const void *)start, range.end - start);
    }
}

void pins_release(struct pins *pins)
{
    pins_trim(pins, 0);
}
