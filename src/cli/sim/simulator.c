#include "cli/sim/simulator.h"

#include <stdlib.h>

#include "cli/common/cli.h"
#include "cli/sim/progress.h"
#include "os/os.h"
#include "policy/classes.h"

#define LOOK_AHEAD 16 /* references, whose pages are fetched into the cache */

enum page_bit {
    RESIDENT = 1,
    DIRTY = 2,
    WATCHED = 4,
};

struct machine {
    struct policy policy;
    uint8_t *pages;
    uint32_t resident;
    struct outcome outcome;
};

const struct policy_class *simulator_policy(size_t index)
{
    size_t live = 0;
    while (policy_classes[live])
        live++;
    return index < live ? policy_classes[index] : index == live ? &simulator_opt : NULL;
}

struct node_directory *simulator_nodes(uint32_t limit)
{
    const size_t blocks = (limit >> NODE_BLOCK_BITS) + 1;
    struct node_directory *const directory =
        cli_zeroed(1, sizeof *directory + blocks * (sizeof(void *) + (sizeof(struct policy_node)
                                                                      << NODE_BLOCK_BITS)));
    struct policy_node *_Atomic *const entries = (void *)(directory + 1);
    struct policy_node *const nodes = (void *)(entries + blocks);
    for (size_t block = 0; block < blocks; block++)
        entries[block] = nodes + (block << NODE_BLOCK_BITS);
    for (size_t leaf = 0; leaf << NODE_LEAF_BITS < blocks; leaf++)
        directory->leaves[leaf] = entries + (leaf << NODE_LEAF_BITS);
    return directory;
}

static void watch(void *context, page_t page)
{
    ((struct machine *)context)->pages[page] |= WATCHED;
}

static bool is_dirty(void *context, page_t page)
{
    return ((struct machine *)context)->pages[page] & DIRTY;
}

static void flush(void *context, page_t page)
{
    struct machine *const machine = context;
    machine->outcome.write_backs += is_dirty(machine, page);
    machine->pages[page] &= (uint8_t)~DIRTY;
}

static void load(struct machine *machine, page_t page)
{
    struct policy *const policy = &machine->policy;
    if (machine->resident == policy->capacity) {
        const page_t victim = policy->class->evict(policy);
        flush(machine, victim);
        machine->pages[victim] = 0;
    } else {
        machine->resident++;
    }
    machine->outcome.faults++;
    machine->pages[page] = RESIDENT;
    policy->class->admit(policy, page);
}

static void step(struct machine *machine, const struct references *references, uint32_t position)
{
    const reference_t reference = references->items[position];
    struct policy *const policy = &machine->policy;
    const page_t page = reference_id(reference);
    uint8_t *const state = &machine->pages[page];
    if (reference_use(reference) == USE_FREE) {
        machine->resident -= *state & RESIDENT;
        *state = 0;
        policy->class->remove(policy, page);
        return;
    }
    if (!(*state & RESIDENT)) {
        load(machine, page);
        machine->outcome.run_faults += references_weight(references, position);
    } else if (policy->class->touch && (!policy->host.watch || *state & WATCHED)) {
        machine->outcome.soft_faults += policy->host.watch != NULL;
        *state &= (uint8_t)~WATCHED;
        policy->class->touch(policy, page);
    }
    if (reference_use(reference) == USE_WRITE)
        *state |= DIRTY;
}

struct outcome simulator_run(const struct references *references, const struct policy_class *class,
                             uint32_t frames, enum sight sight)
{
    if (class == &simulator_opt)
        return opt_run(references, frames);
    struct node_directory *const nodes = simulator_nodes(references->id_limit);
    const struct policy_node *const first_node = node_of(nodes, 0); /* the rest follow it */
    struct machine machine = {.pages = cli_zeroed(references->id_limit, 1)};
    const struct policy_host host = {.watch = sight == SEE_WATCHED ? watch : NULL,
                                     .is_dirty = is_dirty,
                                     .flush = flush,
                                     .context = &machine};
    policy_init(&machine.policy, class, nodes, host, frames);
    for (uint32_t from = 0; from < references->length; from += SIMULATOR_STRIDE) {
        const uint32_t to = MIN(from + SIMULATOR_STRIDE, references->length);
        for (uint32_t i = from; i < to; i++) {
            const page_t soon = reference_id(references->items[MIN(i + LOOK_AHEAD, to - 1)]);
            __builtin_prefetch(&machine.pages[soon]);
            __builtin_prefetch(first_node + soon);
            step(&machine, references, i);
        }
        progress_advance(to - from);
    }
    free(machine.pages);
    free(nodes);
    return machine.outcome;
}
