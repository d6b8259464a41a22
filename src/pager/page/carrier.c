#include "pager/page/carrier.h"

#include "base/config.h"
#include "os/forever.h"
#include "pager/page/mappings.h"
#include "pager/page/room.h"
#include "stats/stats.h"

enum {
    UNITS_IN_LORM = 8,
    SMALLEST_UNIT = 4,
    SLOW_NS = 2000000, /* for a huge page: more than its small pages would take */
    LONGEST_SLOW_RUN = 6,
};

static struct lock lock = {.rank = LOCK_CARRIERS};
static struct carrier *idle; /* lock */
static struct carrier
    *empty; /* lock; addresses without memory, or with `data` NULL not even that */
static _Atomic uint32_t idle_pages;
static _Atomic uint32_t unmerged_chunks;
static _Atomic uint32_t slow_run;      /* of huge pages; threads race on these two, harmlessly */
static _Atomic int64_t chunks_to_skip; /* before the next is tried */

uint32_t carrier_unit(void)
{
    const uint32_t most = MIN(room.allowance / UNITS_IN_LORM, CHUNK_PAGES);
    if (!config.tuning.moves_runs || most < SMALLEST_UNIT)
        return 1;
    return 1U << (31 - __builtin_clz(most));
}

static void push(struct carrier **list, struct carrier *carrier)
{
    lock_acquire(&lock);
    carrier->next = *list;
    *list = carrier;
    idle_pages += list == &idle ? carrier->pages : 0;
    lock_release(&lock);
}

static struct carrier *pop(struct carrier **list, bool keep_last)
{
    lock_acquire(&lock);
    struct carrier *const carrier = *list && !(keep_last && !(*list)->next) ? *list : NULL;
    if (carrier) {
        *list = carrier->next;
        idle_pages -= list == &idle ? carrier->pages : 0;
    }
    lock_release(&lock);
    return carrier;
}

/* Each carrier needs its own anon_vma, the kernel's record of who maps its pages. If thousands of
 * chunks shared one, each search for a page's mappings would visit them all, under a lock that we
 * need too. Mappings come to share one by touching, so carriers lie a chunk apart, and are opened
 * only once advice has set them off from other neighbours. */
static char *reserve_aligned(void)
{
    const size_t spacing = 2 * CHUNK_BYTES, size = spacing + CHUNK_BYTES;
    char *const block = os_alloc(size);
    if (!block)
        return NULL;
    char *const data = (char *)align_down((uintptr_t)block + spacing - PAGE_BYTES, spacing);
    if (data > block)
        os_free(block, (size_t)(data - block));
    os_free(data + CHUNK_BYTES, (size_t)(block + size - data) - CHUNK_BYTES);
    return data;
}

static bool map_afresh(char *data)
{
    return os_call(SYS_mmap, data, CHUNK_BYTES, PROT_READ,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0) >= 0 &&
           engine_advise(data, CHUNK_BYTES) == 0 &&
           os_call(SYS_mprotect, data, CHUNK_BYTES, PROT_READ_WRITE) == 0;
}

static struct carrier *take_empty(void)
{
    struct carrier *carrier = pop(&empty, false);
    if (!carrier)
        carrier = os_alloc_forever(sizeof *carrier);
    if (carrier && !carrier->data)
        carrier->data = reserve_aligned();
    if (!carrier || carrier->data)
        return carrier;
    push(&empty, carrier);
    return NULL;
}

void carrier_discard(struct carrier *carrier)
{
    os_free(carrier->data, CHUNK_BYTES);
    carrier->data = NULL;
    push(&empty, carrier);
}

/* One slow page may only mean that the thread lost the processor. */
static void make_huge(char *data)
{
    const uint64_t start = os_now_ns();
    os_call(SYS_madvise, data, CHUNK_BYTES, MADV_HUGEPAGE); /* small pages do too, only slower */
    *(volatile char *)data = 0;
    const uint32_t run = os_now_ns() - start > SLOW_NS ? MIN(slow_run + 1, LONGEST_SLOW_RUN) : 0;
    slow_run = run;
    chunks_to_skip = run > 1 ? 2 << run : 0;
}

bool carrier_pay_for_fresh_chunk(void)
{
    const bool will_be_recycled =
        room.was_full || stats->managed_bytes > room.allowance * PAGE_BYTES;
    return will_be_recycled || idle_pages != 0 || chunks_to_skip-- <= 0;
}

struct carrier *carrier_create(uint32_t pages)
{
    struct carrier *const carrier = take_empty();
    if (!carrier)
        return NULL;
    const bool huge = pages == CHUNK_PAGES && engine_allows_huge_carrier(carrier->data);
    if (!map_afresh(carrier->data)) {
        carrier_discard(carrier);
        return NULL;
    }
    if (huge)
        make_huge(carrier->data);
    carrier->pages = pages;
    carrier->fresh = true;
    return carrier;
}

static void drop(struct carrier *carrier)
{
    const uint32_t pages = carrier->pages;
    carrier_discard(carrier);
    room_give_back(pages);
}

struct carrier *carrier_reuse(uint32_t pages)
{
    struct carrier *carrier = pop(&idle, false);
    for (; carrier && carrier->pages != pages; carrier = pop(&idle, false))
        drop(carrier);
    return carrier;
}

void carrier_set_idle(struct carrier *carrier)
{
    carrier->fresh = false;
    push(&idle, carrier);
}

uint32_t carrier_idle_pages(void)
{
    return idle_pages;
}

bool carrier_drop_idle(bool keep_last)
{
    struct carrier *const carrier =
        idle_pages ? pop(&idle, keep_last && idle_pages <= carrier_unit()) : NULL;
    if (carrier)
        drop(carrier);
    return carrier != NULL;
}

bool carrier_can_be_placed(void)
{
    return engine_moves_carriers() && unmerged_chunks < mappings_kernel_limit() / 4;
}

static void set_unmerged(struct chunk *chunk, bool unmerged)
{
    if (atomic_exchange(&chunk->unmerged, unmerged) != unmerged)
        unmerged_chunks += unmerged ? 1 : UINT32_MAX;
}

bool carrier_place(struct carrier *carrier, page_t first, enum presence presence)
{
    if (engine_move_in(page_address(first), carrier->data, presence) < 0)
        return false;
    chunk_of(first)->huge = true;
    chunk_of(first)->marked = false;
    set_unmerged(chunk_of(first), true);
    stats->huge_frames_moved++;
    push(&empty, carrier);
    return true;
}

struct carrier *carrier_lift(page_t first, enum presence presence)
{
    struct carrier *const carrier = engine_moves_carriers() ? take_empty() : NULL;
    if (!carrier)
        return NULL;
    if (engine_move_out(page_address(first), carrier->data, presence) < 0) {
        carrier->data = NULL; /* the address may be another mapping's by now */
        push(&empty, carrier);
        return NULL;
    }
    chunk_of(first)->huge = false;
    set_unmerged(chunk_of(first), false);
    carrier->pages = CHUNK_PAGES;
    return carrier;
}

void carrier_break_up(page_t page)
{
    if (chunk_of(page)->huge && atomic_exchange(&chunk_of(page)->huge, false))
        engine_split_carrier(page_address(chunk_start(page)));
}

void carrier_tidy(page_t page)
{
    struct chunk *const chunk = chunk_of(page);
    if (!chunk->unmerged || chunk->resident != 0)
        return;
    const page_t first = chunk_start(page);
    const uint32_t count = pages_try_claim_run(first, chunk_end(first), PAGE_PLAIN);
    char *const address = page_address(first);
    const int error =
        count == CHUNK_PAGES
            ? reserve_try(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED))
            : 0;
    /* Where absent pages are closed, any mapping will do: the old one, or a new one half made. */
    if (error && !(engine->splits_mappings && os_is_mapped(address, CHUNK_BYTES)))
        engine_insist(engine_map(address, CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED), address);
    set_unmerged(chunk, false); /* if it is in use again, its one mapping is not worth tracking */
    pages_release(first, count, PAGE_PLAIN);
}

void carrier_before_fork(void)
{
    while (carrier_drop_idle(false))
        continue;
    for (struct carrier *carrier = empty; carrier; carrier = carrier->next) {
        os_free(carrier->data, CHUNK_BYTES);
        carrier->data = NULL;
    }
}
