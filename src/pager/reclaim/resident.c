#include "pager/reclaim/resident.h"

#include "pager/monitor/working_set.h"
#include "pager/page/mappings.h"
#include "pager/page/room.h"
#include "pager/reclaim/runs.h"
#include "stats/stats.h"

#define PAUSE_POLL_NS 20000
#define MOST_READ_AHEAD (16 * CHUNK_PAGES)
#define MOST_BUSY_VICTIMS CHUNK_PAGES

struct policy resident_policy;
static _Atomic bool has_scans;

/* All under room.lock. */
static struct {
    page_t first;
    uint32_t count;
    page_state state;
} to_hide; /* claimed neighbours, so that one call hides them all */
static page_t to_flush[TRANSFER_PAGES] BULKY;
static _Atomic uint32_t flush_count;
static uint64_t paused_until;

static void lock(void)
{
    lock_acquire(&room.lock);
    resident_policy.capacity = room.allowance;
}

static void unlock(void)
{
    runs_publish_queues(&resident_policy);
    lock_release(&room.lock);
}

static void hide_pending(void)
{
    if (to_hide.count == 0)
        return;
    pages_hide(to_hide.first, to_hide.count, to_hide.state);
    mappings_note_split();
    to_hide.count = 0;
}

static void watch(void *context, page_t page)
{
    (void)context;
    if (!mappings_have_room() ||
        !page_try_claim(page, PAGE_FIXED | PAGE_RESIDENT | PAGE_HIDDEN, PAGE_RESIDENT))
        return;
    const page_state state = *state_of(page) & PAGE_SETTLED;
    if (page != to_hide.first + to_hide.count || state != to_hide.state || page_index(page) == 0)
        hide_pending();
    if (to_hide.count++ == 0) {
        to_hide.first = page;
        to_hide.state = state;
    }
}

static bool is_dirty(void *context, page_t page)
{
    (void)context;
    return *state_of(page) & PAGE_DIRTY;
}

static void flush(void *context, page_t page)
{
    (void)context;
    if (flush_count < COUNT_OF(to_flush)) /* otherwise eviction writes it */
        to_flush[flush_count++] = page;
}

void resident_set_policy(const struct policy_class *class)
{
    const struct policy_host host = {.watch = watch,
                                     .is_dirty = is_dirty,
                                     .flush = flush,
                                     .context = &resident_policy,
                                     .report = runs_report};
    lock();
    /* The nodes' own links keep the order while no policy owns them. */
    page_t first = NO_PAGE, *link = &first;
    while (resident_policy.class && (*link = policy_drain(&resident_policy)) != NO_PAGE)
        link = &node_of(&page_directory, *link)->next;
    policy_init(&resident_policy, class, &page_directory, host, room.allowance);
    while (first != NO_PAGE) {
        const page_t page = first;
        first = node_of(&page_directory, page)->next;
        node_of(&page_directory, page)->next = 0;
        class->admit(&resident_policy, page);
    }
    stats_set_policy(class->name);
    has_scans = class->scan != NULL;
    working_set_policy_changed(class);
    unlock();
}

static bool is_queued(page_t page)
{
    const uint8_t queue = node_of(&page_directory, page)->queue;
    return queue != 0 && queue != 1 + QUEUE_GHOST;
}

void resident_admit(page_t page, uint32_t count, page_state settled)
{
    chunk_of(page)->opened = true;
    lock();
    for (uint32_t i = 0; i < count; i++) {
        ASSERT(!is_queued(page + i) && !(*state_of(page + i) & PAGE_PARKED));
        resident_policy.class->admit(&resident_policy, page + i);
    }
    const uint32_t ahead = resident_policy.read_ahead;
    resident_policy.read_ahead =
        count > 1 ? MIN(ahead + count, MOST_READ_AHEAD) : ahead - MIN(ahead, 4);
    pages_release(page, count, settled);
    unlock();
}

static void forget(page_t page)
{
    if (*state_of(page) & PAGE_PARKED)
        *state_of(page) &= ~(page_state)PAGE_PARKED;
    resident_policy.class->remove(&resident_policy, page);
}

void resident_forget(page_t page, uint32_t count)
{
    lock();
    for (uint32_t i = 0; i < count; i++)
        forget(page + i);
    unlock();
}

void resident_touch(page_t page, uint32_t count)
{
    lock();
    for (const page_t end = page + count; resident_policy.class->touch && page < end; page++) {
        if (!(*state_of(page) & PAGE_PARKED))
            resident_policy.class->touch(&resident_policy, page);
    }
    unlock();
}

void resident_unpark(page_t page, uint32_t count)
{
    lock();
    for (const page_t end = page + count; page < end; page++) {
        if ((page_peek(page) & (PAGE_PARKED | PAGE_FIXED)) == PAGE_PARKED) {
            *state_of(page) &= ~(page_state)PAGE_PARKED;
            resident_policy.class->admit(&resident_policy, page);
        }
    }
    unlock();
    room_announce();
}

/* Setting the bit together with the test means that the last unpin cannot miss it. */
static bool park(page_t page)
{
    _Atomic page_state *const word = state_of(page);
    for (page_state state = *word; state & PAGE_FIXED;) {
        if (atomic_compare_exchange_weak(word, &state, state | PAGE_PARKED))
            return true;
    }
    return false;
}

/* A huge page leaves as a whole, or it would have to be split. */
static void take_rest_of_chunk(struct transfer *transfer)
{
    const page_t victim = transfer->pages[0];
    transfer->count = 0;
    for (page_t page = chunk_start(victim); page < chunk_end(victim); page++) {
        if (page != victim) {
            if (!page_try_claim(page, PAGE_FIXED | PAGE_RESIDENT, PAGE_RESIDENT))
                continue;
            forget(page);
        }
        transfer->pages[transfer->count++] = page;
    }
}

/* A victim in a huge page, met while a batch of small ones was filling. It goes next time. */
static page_t postponed_chunk = NO_PAGE;

static page_t next_victim(void)
{
    const page_t page = postponed_chunk;
    postponed_chunk = NO_PAGE;
    if (page != NO_PAGE && chunk_of(page)->huge && node_of(&page_directory, page)->queue != 0 &&
        (*state_of(page) & (PAGE_RESIDENT | PAGE_BUSY | PAGE_PARKED)) == PAGE_RESIDENT) {
        resident_policy.class->remove(&resident_policy, page);
        return page;
    }
    const page_t victim = resident_policy.class->evict(&resident_policy);
    if (victim - to_hide.first < to_hide.count)
        hide_pending();
    return victim;
}

/* Returns how many victims were busy. */
static uint32_t choose(struct transfer *transfer, uint32_t wanted)
{
    uint32_t busy = 0;
    while (transfer->count < wanted && busy < MOST_BUSY_VICTIMS) {
        const page_t page = next_victim();
        if (page == NO_PAGE)
            break;
        const bool huge = chunk_of(page)->huge;
        if (huge && transfer->count > 0) {
            resident_policy.class->admit(&resident_policy, page);
            postponed_chunk = page;
            break;
        }
        if (page_try_claim(page, PAGE_FIXED, 0)) {
            ASSERT(*state_of(page) & PAGE_RESIDENT);
            transfer->pages[transfer->count++] = page;
            if (huge) {
                hide_pending();
                take_rest_of_chunk(transfer);
                break;
            }
        } else if (!park(page)) {
            resident_policy.class->admit(&resident_policy, page);
            busy++;
        }
    }
    hide_pending();
    return busy;
}

bool resident_take_victims(struct transfer *transfer, uint32_t wanted)
{
    lock();
    if (paused_until && os_now_ns() >= paused_until)
        paused_until = 0;
    const bool try_later = paused_until || choose(transfer, wanted) > 0;
    if (transfer->count > 0) {
        room.leaving += transfer->count;
        room_begin_move();
    }
    unlock();
    runs_log();
    if (transfer->count == 0 && try_later)
        os_sleep_ns(PAUSE_POLL_NS);
    return transfer->count > 0 || try_later;
}

bool resident_has_scans(void)
{
    return has_scans;
}

void resident_scan(void)
{
    lock();
    if (resident_policy.class->scan)
        resident_policy.class->scan(&resident_policy);
    hide_pending();
    unlock();
}

bool resident_has_flushes(void)
{
    return flush_count != 0;
}

void resident_take_flushes(struct transfer *transfer)
{
    lock();
    for (uint32_t i = 0; i < flush_count; i++) {
        if (page_try_claim(to_flush[i], PAGE_FIXED | PAGE_DIRTY, PAGE_DIRTY))
            transfer->pages[transfer->count++] = to_flush[i];
    }
    flush_count = 0;
    unlock();
}

void resident_pause(uint64_t duration)
{
    lock();
    paused_until = MAX(paused_until, os_now_ns() + duration);
    unlock();
}
