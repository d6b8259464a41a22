#include "cli/sim/references.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/cli.h"
#include "os/os.h"

bool references_fail(struct references *references, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(references->error, sizeof references->error, format, arguments);
    va_end(arguments);
    return false;
}

static uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 32) * UINT64_C(0x9e3779b97f4a7c15);
    value = (value ^ value >> 29) * UINT64_C(0xd1342543de82ef95);
    return value ^ value >> 32;
}

static struct page_slot *probe(const struct references *references, uint64_t page)
{
    const size_t mask = references->slot_count - 1;
    size_t at = scramble(page) & mask;
    while (references->slots[at].used && references->slots[at].page != page)
        at = (at + 1) & mask;
    return &references->slots[at];
}

void references_prefetch(const struct references *references, uint64_t page)
{
    if (references->slots)
        __builtin_prefetch(&references->slots[scramble(page) & (references->slot_count - 1)]);
}

static void grow_slots(struct references *references)
{
    struct page_slot *const old = references->slots;
    const size_t old_count = references->slot_count;
    references->slot_count = MAX(2 * old_count, 64);
    references->slots = cli_zeroed(references->slot_count, sizeof *old);
    references->slots_used = 0;
    for (size_t i = 0; i < old_count; i++) {
        if (old[i].id_plus_one) {
            *probe(references, old[i].page) = old[i];
            references->slots_used++;
        }
    }
    free(old);
}

/* The page's slot, which is made if need be. It moves at the next call. */
static struct page_slot *slot_of(struct references *references, uint64_t page)
{
    if (references->slots_used >= references->slot_count / 2)
        grow_slots(references);
    struct page_slot *const slot = probe(references, page);
    if (!slot->used) {
        *slot = (struct page_slot){.page = page, .used = true};
        references->slots_used++;
    }
    return slot;
}

static struct page_slot *live_slot(const struct references *references, uint64_t page)
{
    struct page_slot *const slot = references->slots ? probe(references, page) : NULL;
    return slot && slot->id_plus_one ? slot : NULL;
}

static page_t new_id(struct references *references, uint64_t page)
{
    const page_t id = 2 * references->ids_given[page % 2]++ + (page_t)(page % 2);
    if (id >= references->page_room) {
        references->page_room = 2 * (size_t)id + 64;
        references->pages = cli_realloc(references->pages, references->page_room, sizeof page);
    }
    references->pages[id] = page;
    references->id_limit = MAX(references->id_limit, id + 1);
    references->distinct++;
    references->live++;
    references->peak_live = MAX(references->peak_live, references->live);
    return id;
}

static void append(struct references *references, reference_t item)
{
    const bool full = references->length == references->item_room;
    if (full) {
        references->item_room = MAX(2 * references->item_room, 1024);
        references->items = cli_realloc(references->items, references->item_room, sizeof item);
    }
    if (references->run && full)
        references->runs = cli_realloc(references->runs, references->item_room, sizeof(uint16_t));
    if (references->run)
        references->runs[references->length] = references->run;
    references->items[references->length++] = item;
}

bool references_add(struct references *references, uint64_t page, enum use use)
{
    if (references->length == MAX_REFERENCES)
        return references_fail(references, "more than the limit of %u references", MAX_REFERENCES);
    struct page_slot *const slot =
        use == USE_FREE ? live_slot(references, page) : slot_of(references, page);
    if (!slot)
        return true;
    if (!slot->id_plus_one)
        slot->id_plus_one = new_id(references, page) + 1;
    append(references, (slot->id_plus_one - 1) << 2 | use);
    if (use == USE_FREE) {
        slot->id_plus_one = 0;
        references->live--;
    } else {
        references->accesses++;
    }
    return true;
}

bool references_move(struct references *references, uint64_t from, uint64_t to)
{
    struct page_slot *const source = live_slot(references, from);
    if (!source)
        return true;
    const uint32_t id_plus_one = source->id_plus_one;
    source->id_plus_one = 0;
    if (!references_add(references, to, USE_FREE))
        return false;
    slot_of(references, to)->id_plus_one = id_plus_one;
    return true;
}

void references_finish(struct references *references)
{
    free(references->slots);
    references->slots = NULL;
    references->slot_count = references->slots_used = 0;
}

bool references_free_all(struct references *references)
{
    for (size_t i = 0; i < references->slot_count; i++) {
        if (references->slots[i].id_plus_one &&
            !references_add(references, references->slots[i].page, USE_FREE))
            return false;
    }
    references_finish(references);
    return true;
}

void references_sample(struct references *sample, const struct references *all, uint32_t rate)
{
    *sample = (struct references){0};
    for (uint32_t i = 0; i < all->length; i++) {
        const page_t id = reference_id(all->items[i]);
        sample->run = all->runs ? all->runs[i] : 0;
        /* The high half, because the low one places the page in the table. A subset cannot pass
         * the limit. */
        if ((scramble(id) >> 32) % rate == 0)
            (void)references_add(sample, id, reference_use(all->items[i]));
    }
    references_finish(sample);
}

void references_release(struct references *references)
{
    references_finish(references);
    free(references->items);
    free(references->runs);
    free(references->pages);
    free(references->recording.moments);
    *references = (struct references){0};
}
