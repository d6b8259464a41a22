#include "pager/page/page.h"

#include "base/config.h"
#include "os/forever.h"
#include "os/lock.h"
#include "stats/stats.h"

struct node_directory page_directory BULKY;

struct store_page page_for_store(page_t page, void *data)
{
    const struct chunk *const chunk = chunk_of(page);
    ASSERT(*state_of(page) & PAGE_BUSY);
    if (*state_of(page) & PAGE_FILE)
        return (struct store_page){data, .file = chunk->file, .offset = page - chunk->file_start};
    return (struct store_page){data, .record = record_of(page)};
}

struct chunk *chunk_create(page_t page)
{
    struct policy_node *_Atomic *_Atomic *const leaf =
        &page_directory.leaves[(page >> CHUNK_BITS) / LEAF_CHUNKS];
    if (!*leaf) {
        *leaf = os_alloc_forever(LEAF_CHUNKS * sizeof(void *));
        stats->metadata_bytes += *leaf ? LEAF_CHUNKS * sizeof(void *) : 0;
    }
    const size_t size = sizeof(struct chunk) + (config.working_set_ns ? CHUNK_PAGES : 0);
    struct chunk *const chunk = *leaf ? os_alloc_forever(size) : NULL;
    stats->metadata_bytes += chunk ? size : 0;
    return chunk;
}

void chunk_publish(page_t page, struct chunk *chunk)
{
    const uint32_t number = page >> CHUNK_BITS;
    page_directory.leaves[number / LEAF_CHUNKS][number % LEAF_CHUNKS] = chunk->nodes;
}

page_t chunk_next(page_t page, page_t end)
{
    const page_t leaf_pages = LEAF_CHUNKS * CHUNK_PAGES;
    while (page < end && !chunk_find(page)) {
        const bool has_leaf = page_directory.leaves[page / leaf_pages] != NULL;
        page = has_leaf ? chunk_end(page) : (page / leaf_pages + 1) * leaf_pages;
    }
    return MIN(page, end);
}

bool page_try_claim(page_t page, page_state mask, page_state value)
{
    _Atomic page_state *const word = state_of(page);
    for (page_state state = *word; (state & (mask | PAGE_BUSY)) == value;) {
        if (atomic_compare_exchange_weak(word, &state, state | PAGE_BUSY))
            return true;
    }
    return false;
}

uint32_t pages_try_claim_run(page_t page, page_t end, page_state settled)
{
    uint32_t count = 0;
    while (page + count < end && page_try_claim(page + count, PAGE_SETTLED, settled))
        count++;
    return count;
}

uint32_t pages_alike(page_t page, page_t end, page_state mask)
{
    const _Atomic page_state *const states = state_of(page);
    const uint32_t most = MIN(end, chunk_end(page)) - page;
    const page_state first = states[0] & mask;
    uint32_t count = 1;
    while (count < most && (states[count] & mask) == first)
        count++;
    return count;
}

int pages_change(page_t page, uint32_t count, page_state from, page_state to)
{
    return engine_change(page_address(page), count * PAGE_BYTES, state_view(from), state_view(to));
}

/* A call that fails has changed the mappings before the one that it could not split. Repeating
 * that part splits nothing, so the first page to fail on its own lies beyond it. */
uint32_t pages_change_some(page_t page, uint32_t count, page_state from, page_state to, int *error)
{
    *error = pages_change(page, count, from, to);
    uint32_t done = *error ? 0 : count;
    while (done < count && (*error = pages_change(page + done, 1, from, to)) == 0)
        done++;
    return done;
}

bool pages_hide(page_t page, uint32_t count, page_state settled)
{
    int error = 0;
    const uint32_t done = pages_change_some(page, count, settled, settled | PAGE_HIDDEN, &error);
    pages_release(page, done, settled | PAGE_HIDDEN);
    if (error)
        pages_release(page + done, count - done, settled);
    return !error;
}

static void replace_bits(_Atomic page_state *word, page_state old_bits, page_state new_bits)
{
    page_state state = *word;
    while (!atomic_compare_exchange_weak(word, &state,
                                         (state & ~(old_bits | PAGE_WAITERS)) | new_bits))
        continue;
    if (state & PAGE_WAITERS)
        futex_wake_all(word);
}

/* What can be told of the invariants from one page, as its claim ends. */
static void check_release(page_t page, page_state settled)
{
    if (!USERSWAP_CHECKS)
        return;
    const page_state state = *state_of(page);
    const bool resident = settled & PAGE_RESIDENT;
    ASSERT(state & PAGE_BUSY);
    ASSERT(resident || !(settled & PAGE_CONTENT));
    ASSERT((settled & PAGE_MAPPED) || !(settled & PAGE_SETTLED));
    ASSERT((settled & (PAGE_MAPPED | PAGE_FILE)) == PAGE_MAPPED || !store_holds(record_of(page)));
    ASSERT(resident || !(state & PAGE_PARKED));
    ASSERT(!(state & PAGE_HELD) || !(settled & ~state & PAGE_HIDDEN));
    ASSERT(chunk_of(page)->resident <= CHUNK_PAGES);
}

void pages_release(page_t page, uint32_t count, page_state settled)
{
    _Atomic page_state *const states = state_of(page);
    ASSERT(page_index(page) + count <= CHUNK_PAGES);
    for (uint32_t i = 0; i < count; i++) {
        check_release(page + i, settled);
        replace_bits(&states[i], PAGE_SETTLED | PAGE_BUSY | PAGE_IN_FLIGHT, settled & PAGE_SETTLED);
    }
}

void page_wake(page_t page)
{
    replace_bits(state_of(page), 0, 0);
}

void page_mark_in_flight(page_t page)
{
    ASSERT(*state_of(page) & PAGE_BUSY);
    replace_bits(state_of(page), 0, PAGE_IN_FLIGHT);
}

page_state page_pin(page_t page)
{
    _Atomic page_state *const word = state_of(page);
    page_state state = *word;
    while ((state & PAGE_PINS) != PAGE_PINS &&
           !atomic_compare_exchange_weak(word, &state, state + PAGE_PIN))
        continue;
    return state;
}

page_state page_unpin(page_t page)
{
    _Atomic page_state *const word = state_of(page);
    page_state state = *word;
    while ((state & PAGE_PINS) != 0 && (state & PAGE_PINS) != PAGE_PINS &&
           !atomic_compare_exchange_weak(word, &state, state - PAGE_PIN))
        continue;
    return state;
}
