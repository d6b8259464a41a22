/* The model-based test. Threads apply random operations to managed blocks and to plain copies of
 * them, and the two must always agree. A thread's sequence of operations follows from the seed;
 * how the threads interleave does not. */
#ifndef TESTS_MODEL_MODEL_H
#define TESTS_MODEL_MODEL_H

#include "support/support.h"
#include "userswap.h"

#define MAX_THREADS 8
#define BLOCKS 5
#define MAX_BLOCK (12 * MIB)
#define SHARED_PAGES 2048

struct profile {
    const char *name;
    size_t min_lorm, max_lorm, max_block, shared_pages;
    bool lends; /* under an automatic LORM, which no actor replaces */
};

enum block_kind {
    BLOCK_NONE,
    BLOCK_MALLOC,
    BLOCK_MMAP,
    BLOCK_API,
    BLOCK_FILE,
};

struct range {
    size_t start, size;
};

struct block {
    enum block_kind kind;
    uint8_t *memory;
    uint8_t *copy;
    size_t size;
    int fd;                  /* for BLOCK_FILE */
    struct range restricted; /* by mprotect, to `prot` */
    int prot;
};

struct actor {
    unsigned number;
    uint64_t random;
    uint64_t step;
    const char *operation;
    unsigned generation; /* forks since the first process */
    unsigned loans;      /* that it has seen in /proc */
    pid_t child;
    struct block blocks[BLOCKS];
    uint64_t counts[SHARED_PAGES]; /* the copy of this actor's word in each shared page */
};

struct operation {
    const char *name;
    void (*apply)(struct actor *actor, struct block *block);
    unsigned weight;
    unsigned kinds; /* a bit for each kind of block that it applies to */
};

extern const struct profile *profile;
extern uint64_t *shared_words; /* pages in which every actor owns one word */

/* ---- block.c ---- */

size_t pick(struct actor *actor, size_t below);
size_t pick_size(struct actor *actor, size_t at_most); /* at least 1, of any magnitude */
struct range pick_range(struct actor *actor, const struct block *block);
struct range pick_pages(struct actor *actor, const struct block *block);
size_t whole_pages(size_t size); /* rounded up, in bytes */

uint8_t *map_managed(size_t size, int prot);

/* Lifts the block's mprotect restriction if it forbids `prot`. */
void block_allow(struct block *block, int prot);
void block_compare(const struct actor *actor, struct block *block, struct range range);
void block_compare_all(const struct actor *actor, struct block *block);
void block_compare_file(const struct actor *actor, struct block *block);
void block_write(struct actor *actor, struct block *block, struct range range);
void block_create(struct actor *actor, struct block *block);
void block_release(struct actor *actor, struct block *block);

/* ---- operations.c ---- */

void actor_step(struct actor *actor);
void actor_compare_all(struct actor *actor);
void actor_await_child(struct actor *actor);

/* ---- probe.c, which is part of the library under test ---- */

bool model_check_pager(void);
bool model_lend(void *address);  /* the chunk there; returns whether it is now on loan */
void model_relieve(void);        /* as if the kernel had refused a mapping */
void model_squeeze(size_t size); /* lowers the allowance until the budget raises it again */

#endif
