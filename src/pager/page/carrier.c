#include "pager/page/carrier.h"

#include "base/config.h"
#include "pager/page/mappings.h"
#include "pager/reclaim/room.h"
#include "stats/stats.h"

enum {
    UNITS_IN_LORM = 8,
    SMALLEST_UNIT = 4,
    SLOW_NS = 2000000, /* for a huge page: more than its small pages would take */
    LONGEST_SLOW_RUN = 6,
};

static struct lock lock;
static struct frame *idle;  /* lock */
static struct frame *empty; /* lock; addresses without memory, or with `data` NULL not even that */
static _Atomic uint32_t idle_pages;
static _Atomic uint32_t unmerged_chunks;
static _Atomic uint32_t slow_run;      /* of huge pages; threads race on these two, harmlessly */
static _Atomic int64_t chunks_to_skip; /* before the next is tried */

uint32_t frames_unit(void)
{
    const uint32_t most = MIN(room.limit / UNITS_IN_LORM, CHUNK_PAGES);
    if (config.mode == MODE_EXACT || most < SMALLEST_UNIT)
        return 1;
    return 1U << (31 - __builtin_clz(most));
}

static void push(struct frame **list, struct frame *frame)
{
    lock_acquire(&lock);
    frame->next = *list;
    *list = frame;
    idle_pages += list == &idle ? frame->pages : 0;
    lock_release(&lock);
}

static struct frame *pop(struct frame **list, bool keep_last)
{
    lock_acquire(&lock);
    struct frame *const frame = *list && !(keep_last && !(*list)->next) ? *list : NULL;
    if (frame) {
        *list = frame->next;
        idle_pages -= list == &idle ? frame->pages : 0;
    }
    lock_release(&lock);
    return frame;
}

static char *reserve_aligned(void)
{
    char *const block = os_alloc(2 * CHUNK_BYTES);
    if (!block)
        return NULL;
    char *const data = (char *)align_down((uintptr_t)block + CHUNK_BYTES - PAGE_BYTES, CHUNK_BYTES);
    if (data > block)
        os_free(block, (size_t)(data - block));
    os_free(data + CHUNK_BYTES, (size_t)(block + CHUNK_BYTES - data));
    return data;
}

static struct frame *take_empty(void)
{
    struct frame *frame = pop(&empty, false);
    if (!frame)
        frame = os_alloc_forever(sizeof *frame);
    if (frame && !frame->data)
        frame->data = reserve_aligned();
    if (!frame || frame->data)
        return frame;
    push(&empty, frame);
    return NULL;
}

void frames_discard(struct frame *frame)
{
    os_free(frame->data, CHUNK_BYTES);
    frame->data = NULL;
    push(&empty, frame);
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

bool frames_pay_for_fresh_chunk(void)
{
    const bool will_be_recycled = room.was_full || stats->managed_bytes > room.limit * PAGE_BYTES;
    return will_be_recycled || idle_pages != 0 || chunks_to_skip-- <= 0;
}

struct frame *frames_create(uint32_t pages)
{
    struct frame *const frame = take_empty();
    if (!frame)
        return NULL;
    const bool huge = pages == CHUNK_PAGES && engine_allows_huge_frame(frame->data);
    if (os_call(SYS_mmap, frame->data, CHUNK_BYTES, PROT_READ_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0) < 0 ||
        engine_advise(frame->data, CHUNK_BYTES) < 0) {
        frames_discard(frame);
        return NULL;
    }
    if (huge)
        make_huge(frame->data);
    frame->pages = pages;
    frame->fresh = true;
    return frame;
}

static void drop(struct frame *frame)
{
    const uint32_t pages = frame->pages;
    frames_discard(frame);
    room_give_back(pages);
}

struct frame *frames_reuse(uint32_t pages)
{
    struct frame *frame = pop(&idle, false);
    for (; frame && frame->pages != pages; frame = pop(&idle, false))
        drop(frame);
    return frame;
}

void frames_set_idle(struct frame *frame)
{
    frame->fresh = false;
    push(&idle, frame);
}

uint32_t frames_idle_pages(void)
{
    return idle_pages;
}

bool frames_drop_idle(bool keep_last)
{
    struct frame *const frame = idle_pages ? pop(&idle, keep_last) : NULL;
    if (frame)
        drop(frame);
    return frame != NULL;
}

bool frames_can_be_placed(void)
{
    return engine_moves_frames() && unmerged_chunks < mappings_kernel_limit() / 4;
}

static void set_unmerged(struct chunk *chunk, bool unmerged)
{
    if (atomic_exchange(&chunk->unmerged, unmerged) != unmerged)
        unmerged_chunks += unmerged ? 1 : UINT32_MAX;
}

bool frames_place(struct frame *frame, page_t first, enum presence presence)
{
    if (engine_move_in(page_address(first), frame->data, presence) < 0)
        return false;
    chunk_of(first)->framed = true;
    set_unmerged(chunk_of(first), true);
    stats->huge_frames_moved++;
    push(&empty, frame);
    return true;
}

struct frame *frames_lift(page_t first, enum presence presence)
{
    struct frame *const frame = engine_moves_frames() ? take_empty() : NULL;
    if (!frame)
        return NULL;
    if (engine_move_out(page_address(first), frame->data, presence) < 0) {
        frame->data = NULL; /* the address may be another mapping's by now */
        push(&empty, frame);
        return NULL;
    }
    chunk_of(first)->framed = false;
    set_unmerged(chunk_of(first), false);
    frame->pages = CHUNK_PAGES;
    return frame;
}

void frames_break_up(page_t page)
{
    if (chunk_of(page)->framed && atomic_exchange(&chunk_of(page)->framed, false))
        engine_split_frame(page_address(chunk_start(page)));
}

void frames_tidy(page_t page)
{
    struct chunk *const chunk = chunk_of(page);
    if (!chunk->unmerged || chunk->resident != 0)
        return;
    const page_t first = chunk_start(page);
    uint32_t count = 0;
    while (count < CHUNK_PAGES && page_try_claim(first + count, PAGE_SETTLED, PAGE_PLAIN))
        count++;
    if (count == CHUNK_PAGES)
        engine_insist(engine_map(page_address(first), CHUNK_BYTES, PROT_READ_WRITE, MAP_FIXED),
                      page_address(first));
    set_unmerged(chunk, false); /* if it is in use again, its one mapping is not worth tracking */
    pages_release(first, count, PAGE_PLAIN);
}

void frames_before_fork(void)
{
    while (frames_drop_idle(false))
        continue;
    for (struct frame *frame = empty; frame; frame = frame->next) {
        os_free(frame->data, CHUNK_BYTES);
        frame->data = NULL;
    }
}
