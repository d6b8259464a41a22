/* Everything that an actor can do in one step. A new operation is a function and a table row. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "model/model.h"

#define CHILD_STEPS 12
#define MAX_GENERATION 2

static void write_range(struct actor *actor, struct block *block)
{
    block_write(actor, block, pick_range(actor, block));
}

static void read_range(struct actor *actor, struct block *block)
{
    block_compare(actor, block, pick_range(actor, block));
}

/* One byte of every n-th page, in either direction: read, or read and then changed. */
static void walk(struct actor *actor, struct block *block)
{
    struct range range = pick_range(actor, block);
    size_t stride = PAGE * (pick(actor, 2) ? 1 : 1 + pick(actor, 9));
    bool backward = pick(actor, 2);
    bool change = pick(actor, 2);
    block_allow(block, change ? PROT_WRITE : PROT_READ);
    for (size_t done = 0; done < range.size; done += stride) {
        size_t at = range.start + (backward ? range.size - 1 - done : done);
        block_compare(actor, block, (struct range){at, 1});
        if (change)
            block->memory[at] = ++block->copy[at];
    }
}

static void scatter(struct actor *actor, struct block *block)
{
    for (size_t left = pick(actor, 24); left > 0; left--) {
        struct range byte = {pick(actor, block->size), 1};
        block_compare(actor, block, byte);
        if (pick(actor, 2))
            block_write(actor, block, byte);
    }
}

static void copy_between(struct actor *actor, struct block *block)
{
    struct block *source = &actor->blocks[pick(actor, BLOCKS)];
    if (source->kind == BLOCK_NONE)
        source = block;
    struct range from = pick_range(actor, source);
    size_t size = from.size < block->size ? from.size : block->size;
    size_t to = pick(actor, block->size - size + 1);
    block_allow(source, PROT_READ);
    block_allow(block, PROT_WRITE);
    memmove(block->memory + to, source->memory + from.start, size);
    memmove(block->copy + to, source->copy + from.start, size);
}

static void check_count(const struct actor *actor, size_t page, uint64_t found)
{
    if (found != actor->counts[page])
        FAIL("wrong data: thread %u, step %lu: shared page %zu counts %lu, not %lu", actor->number,
             actor->step, page, found, actor->counts[page]);
}

static volatile uint64_t *own_word(const struct actor *actor, size_t page)
{
    return &shared_words[page * PAGE / sizeof *shared_words + actor->number];
}

/* Keeps storing to pages that other threads are meanwhile loading, saving and evicting. */
static void count_in_shared_pages(struct actor *actor, struct block *block)
{
    (void)block;
    size_t first = pick(actor, profile->shared_pages);
    size_t pages = pick_size(actor, profile->shared_pages - first);
    for (size_t round = 0; round < 100000 / pages; round++) {
        for (size_t page = first; page < first + pages; page++) {
            check_count(actor, page, *own_word(actor, page));
            *own_word(actor, page) = ++actor->counts[page];
        }
        if (pages * PAGE * 4 > profile->min_lorm && pages > 1)
            break; /* they may not all fit, and then every store would fault */
    }
}

/* Out to a file and back to another place, by plain or vectored calls. */
static void through_the_kernel(struct actor *actor, struct block *block)
{
    struct range from = pick_range(actor, block);
    size_t to = pick(actor, block->size - from.size + 1);
    size_t cut = pick(actor, from.size);
    uint8_t *source = block->memory + from.start;
    uint8_t *target = block->memory + to;
    struct iovec out[] = {{source, cut}, {source + cut, from.size - cut}};
    struct iovec in[] = {{target, cut}, {target + cut, from.size - cut}};
    int fd = memfd_create("model", MFD_CLOEXEC);
    CHECK(fd >= 0);
    block_allow(block, PROT_READ);
    CHECK_EQ(pick(actor, 2) ? write(fd, source, from.size) : writev(fd, out, 2), from.size);
    block_allow(block, PROT_WRITE);
    CHECK_EQ(pick(actor, 2) ? pread(fd, target, from.size, 0) : preadv(fd, in, 2, 0), from.size);
    CHECK_EQ(close(fd), 0);
    memmove(block->copy + to, block->copy + from.start, from.size);
}

static void pin_range(struct actor *actor, struct block *block)
{
    struct range range = pick_pages(actor, block);
    CHECK_EQ(userswap_pin(block->memory + range.start, range.size), 0);
    scatter(actor, block);
    CHECK_EQ(resident_pages(block->memory + range.start, range.size), range.size / PAGE);
    block_write(actor, block, (struct range){range.start, pick_size(actor, range.size)});
    CHECK_EQ(userswap_unpin(block->memory + range.start, range.size), 0);
}

static void reallocate(struct actor *actor, struct block *block)
{
    size_t old_size = block->size;
    block->size = pick_size(actor, profile->max_block);
    block->memory = realloc(block->memory, block->size);
    CHECK(block->memory);
    if (block->size > old_size)
        block_write(actor, block, (struct range){old_size, block->size - old_size});
}

static void remap(struct actor *actor, struct block *block)
{
    size_t size = whole_pages(pick_size(actor, profile->max_block));
    void *target = NULL;
    block_allow(block, PROT_WRITE); /* mremap takes one mapping at a time */
    if (pick(actor, 3) == 0)
        target = map_managed(size, PROT_NONE);
    block->memory = mremap(block->memory, block->size, size,
                           MREMAP_MAYMOVE | (target ? MREMAP_FIXED : 0), target);
    CHECK(block->memory != MAP_FAILED);
    if (size > block->size)
        memset(block->copy + block->size, 0, size - block->size);
    block->size = size;
}

static void protect(struct actor *actor, struct block *block)
{
    block_allow(block, PROT_WRITE);
    block->restricted = pick_pages(actor, block);
    block->prot = pick(actor, 2) ? PROT_READ : PROT_NONE;
    uint8_t *start = block->memory + block->restricted.start;
    CHECK_EQ(mprotect(start, block->restricted.size, block->prot), 0);
    int zeros = open("/dev/zero", O_RDONLY | O_CLOEXEC);
    CHECK_ERRNO(read(zeros, start, 1) == -1, EFAULT);
    CHECK_EQ(close(zeros), 0);
}

static void discard(struct actor *actor, struct block *block)
{
    struct range range = pick_pages(actor, block);
    CHECK_EQ(madvise(block->memory + range.start, range.size, MADV_DONTNEED), 0);
    memset(block->copy + range.start, 0, range.size);
}

static void map_over(struct actor *actor, struct block *block)
{
    struct range range = pick_pages(actor, block);
    uint8_t *start = block->memory + range.start;
    block_allow(block, PROT_WRITE);
    CHECK(mmap(start, range.size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
               -1, 0) == start);
    memset(block->copy + range.start, 0, range.size);
}

static void unmap_an_end(struct actor *actor, struct block *block)
{
    size_t cut = pick(actor, block->size / PAGE) * PAGE;
    bool head = pick(actor, 2);
    if (cut == 0)
        return;
    block_allow(block, PROT_WRITE);
    block->size -= cut;
    CHECK_EQ(munmap(block->memory + (head ? 0 : block->size), cut), 0);
    if (head) {
        block->memory += cut;
        memmove(block->copy, block->copy + cut, block->size);
    }
}

static void sync_file(struct actor *actor, struct block *block)
{
    CHECK_EQ(userswap_sync(block->memory), 0);
    block_compare_file(actor, block);
}

static void set_size(struct actor *actor, struct block *block)
{
    (void)block;
    (profile->lends ? model_squeeze : userswap_set_size)(
        profile->min_lorm + pick_size(actor, profile->max_lorm - profile->min_lorm) - 1);
}

static void lend_chunks(struct actor *actor, uint8_t *memory, size_t size)
{
    for (size_t at = 0; at < size; at += 2 * MIB) {
        if (pick(actor, 4) != 0 && model_lend(memory + at))
            actor->loans += shared_pages_in(memory + at, 1) != 0;
    }
}

void actor_await_child(struct actor *actor)
{
    if (actor->child)
        CHECK_EQ(wait_for(actor->child), 0);
    actor->child = 0;
}

void actor_compare_all(struct actor *actor)
{
    for (size_t i = 0; i < BLOCKS; i++)
        if (actor->blocks[i].kind != BLOCK_NONE)
            block_compare_all(actor, &actor->blocks[i]);
    for (size_t page = 0; page < profile->shared_pages; page++)
        check_count(actor, page, *own_word(actor, page));
}

/* Parent and child both go on changing their memory, and each must see only its own changes. */
static void fork_and_diverge(struct actor *actor, struct block *block)
{
    (void)block;
    if (actor->generation == MAX_GENERATION)
        return;
    actor_await_child(actor);
    actor->child = fork();
    CHECK(actor->child >= 0);
    if (actor->child > 0)
        return;
    actor->generation++;
    actor->random = ~actor->random;
    for (size_t i = 0; i < BLOCKS; i++)
        if (actor->blocks[i].kind == BLOCK_FILE)
            actor->blocks[i].kind = BLOCK_NONE; /* the file is shared, and stays the parent's */
    for (size_t left = pick(actor, CHILD_STEPS); left > 0; left--)
        actor_step(actor);
    actor_compare_all(actor);
    actor_await_child(actor);
    exit(0);
}

#define ONLY(kind) (1U << (kind))
#define ANY (~ONLY(BLOCK_NONE))

static const struct operation operations[] = {
    {"create", block_create, 200, ONLY(BLOCK_NONE)},
    {"release", block_release, 8, ANY},
    {"write", write_range, 20, ANY},
    {"read", read_range, 20, ANY},
    {"walk", walk, 14, ANY},
    {"scatter", scatter, 14, ANY},
    {"copy", copy_between, 6, ANY},
    {"count", count_in_shared_pages, 14, ANY},
    {"system call", through_the_kernel, 8, ANY},
    {"pin", pin_range, 6, ONLY(BLOCK_API) | ONLY(BLOCK_FILE)},
    {"realloc", reallocate, 20, ONLY(BLOCK_MALLOC)},
    {"mremap", remap, 14, ONLY(BLOCK_MMAP)},
    {"mprotect", protect, 14, ONLY(BLOCK_MMAP)},
    {"madvise", discard, 10, ONLY(BLOCK_MMAP)},
    {"MAP_FIXED", map_over, 6, ONLY(BLOCK_MMAP)},
    {"munmap", unmap_an_end, 4, ONLY(BLOCK_MMAP)},
    {"sync", sync_file, 6, ONLY(BLOCK_FILE)},
    {"set_size", set_size, 4, ANY},
    {"fork", fork_and_diverge, 2, ANY},
};

static const struct operation *pick_operation(struct actor *actor, enum block_kind kind)
{
    const struct operation *chosen = NULL;
    size_t total = 0;
    for (size_t i = 0; i < sizeof operations / sizeof *operations; i++) {
        if (operations[i].kinds & ONLY(kind)) {
            total += operations[i].weight;
            if (pick(actor, total) < operations[i].weight)
                chosen = &operations[i];
        }
    }
    CHECK(chosen);
    return chosen;
}

void actor_step(struct actor *actor)
{
    struct block *block = &actor->blocks[pick(actor, BLOCKS)];
    const struct operation *operation = pick_operation(actor, block->kind);
    actor->step++;
    actor->operation = operation->name;
    if (profile->lends && block->kind != BLOCK_NONE && pick(actor, 2)) {
        lend_chunks(actor, block->memory, block->size);
        lend_chunks(actor, (uint8_t *)shared_words, profile->shared_pages * PAGE);
    }
    if (pick(actor, 8) == 0)
        model_relieve();
    operation->apply(actor, block);
    if (profile->lends && pick(actor, 16) != 0) /* the check recalls every loan */
        return;
    if (!model_check_pager())
        FAIL("broken invariant: thread %u, generation %u, step %lu (%s)", actor->number,
             actor->generation, actor->step, operation->name);
}
