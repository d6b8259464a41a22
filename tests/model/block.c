/* A managed block and its plain copy. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model/model.h"

size_t pick(struct actor *actor, size_t below)
{
    return random_next(&actor->random) % below;
}

size_t pick_size(struct actor *actor, size_t at_most)
{
    size_t shift = pick(actor, 2) ? 0 : pick(actor, 14);
    return 1 + (pick(actor, at_most) >> shift);
}

struct range pick_range(struct actor *actor, const struct block *block)
{
    size_t size = pick(actor, 6) ? pick_size(actor, block->size) : block->size;
    return (struct range){pick(actor, block->size - size + 1), size};
}

size_t whole_pages(size_t size)
{
    return (size + PAGE - 1) / PAGE * PAGE;
}

struct range pick_pages(struct actor *actor, const struct block *block)
{
    struct range bytes = pick_range(actor, block);
    size_t start = bytes.start / PAGE * PAGE;
    return (struct range){start, whole_pages(bytes.start + bytes.size) - start};
}

void block_allow(struct block *block, int prot)
{
    struct range *range = &block->restricted;
    if (range->size == 0 || (block->prot & prot) == prot)
        return;
    CHECK_EQ(mprotect(block->memory + range->start, range->size, PROT_READ | PROT_WRITE), 0);
    range->size = 0;
}

static void compare(const struct actor *actor, const struct block *block, const uint8_t *found,
                    struct range range)
{
    const uint8_t *expected = block->copy + range.start;
    if (memcmp(found, expected, range.size) == 0)
        return;
    size_t at = 0;
    while (at < range.size - 1 && found[at] == expected[at])
        at++;
    FAIL("wrong data: thread %u, generation %u, step %lu (%s): byte %zu of %zu at %p (kind %d) is "
         "%02x, not %02x",
         actor->number, actor->generation, actor->step, actor->operation, range.start + at,
         block->size, (void *)block->memory, block->kind, found[at], expected[at]);
}

void block_compare(const struct actor *actor, struct block *block, struct range range)
{
    block_allow(block, PROT_READ);
    compare(actor, block, block->memory + range.start, range);
}

void block_compare_all(const struct actor *actor, struct block *block)
{
    block_compare(actor, block, (struct range){0, block->size});
}

void block_compare_file(const struct actor *actor, struct block *block)
{
    uint8_t piece[64 * KIB];
    for (size_t at = 0; at < block->size; at += sizeof piece) {
        size_t size = block->size - at < sizeof piece ? block->size - at : sizeof piece;
        CHECK_EQ(pread(block->fd, piece, size, (off_t)at), size);
        compare(actor, block, piece, (struct range){at, size});
    }
}

void block_write(struct actor *actor, struct block *block, struct range range)
{
    block_allow(block, PROT_WRITE);
    uint8_t *const copy = block->copy + range.start;
    const size_t kind = pick(actor, 8), spacing = 2 + pick(actor, 1 + pick(actor, 64));
    if (kind < 5) /* zeros, another uniform filling, or a background that compresses */
        memset(copy, kind == 1 ? (int)pick(actor, 256) : 0, range.size);
    else
        fill(copy, range.size, random_next(&actor->random));
    for (size_t at = 0; kind >= 2 && kind < 5 && at < range.size; at += 4 * spacing)
        copy[at] = (uint8_t)random_next(&actor->random);
    memcpy(block->memory + range.start, copy, range.size);
}

uint8_t *map_managed(size_t size, int prot)
{
    /* A small mapping would be the kernel's, whose mremap refuses one that has been split. */
    size_t spare = size < 128 * KIB ? 128 * KIB - size : 0;
    uint8_t *memory = mmap(NULL, size + spare, prot, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    CHECK(spare == 0 || munmap(memory + size, spare) == 0);
    return memory;
}

static void *map_new_file(struct actor *actor, struct block *block)
{
    char name[] = "mapped.XXXXXX";
    size_t filled = pick(actor, block->size + 1);
    block->fd = mkostemp(name, O_CLOEXEC);
    CHECK(block->fd >= 0 && unlink(name) == 0);
    fill(block->copy, filled, random_next(&actor->random));
    CHECK_EQ(write(block->fd, block->copy, filled), filled);
    return userswap_map(block->fd, block->size);
}

void block_create(struct actor *actor, struct block *block)
{
    static const enum block_kind kinds[] = {BLOCK_MALLOC, BLOCK_MALLOC, BLOCK_MMAP,
                                            BLOCK_MMAP,   BLOCK_API,    BLOCK_FILE};
    block->kind = kinds[pick(actor, sizeof kinds / sizeof *kinds)];
    block->size = pick_size(actor, profile->max_block);
    if (block->kind != BLOCK_MALLOC)
        block->size = whole_pages(block->size);
    block->restricted.size = 0;
    memset(block->copy, 0, block->size);
    if (block->kind == BLOCK_MALLOC)
        block->memory = calloc(1, block->size);
    else if (block->kind == BLOCK_MMAP)
        block->memory = map_managed(block->size, PROT_READ | PROT_WRITE);
    else if (block->kind == BLOCK_API)
        block->memory = userswap_alloc(block->size);
    else
        block->memory = map_new_file(actor, block);
    CHECK(block->memory);
    if (pick(actor, 2))
        block_write(actor, block, (struct range){0, block->size});
}

void block_release(struct actor *actor, struct block *block)
{
    if (pick(actor, 2))
        block_compare_all(actor, block);
    if (block->kind == BLOCK_MALLOC)
        free(block->memory);
    else if (block->kind == BLOCK_MMAP)
        CHECK_EQ(munmap(block->memory, block->size), 0);
    else
        userswap_free(block->memory);
    if (block->kind == BLOCK_FILE) {
        block_compare_file(actor, block);
        CHECK_EQ(close(block->fd), 0);
    }
    block->kind = BLOCK_NONE;
}
