#include "pager/page/transfer.h"

#include <signal.h>

#include "base/log.h"
#include "os/lock.h"
#include "pager/page/loan.h"
#include "pager/page/room.h"
#include "stats/stats.h"

static struct lock lock = {.rank = LOCK_TRANSFERS};
static struct transfer *spare;      /* lock */
static struct transfer *flights[2]; /* lock; oldest first */
static _Atomic uint32_t counts[2];

static struct transfer *create(void)
{
    const size_t size = align_up(PAGE_BYTES + sizeof(struct transfer), PAGE_BYTES);
    char *block = NULL;
    if (!reserve_obtain(block = os_alloc(size)))
        log_fatal(SIGABRT, "no memory or address space left to move a page with");
    stats->metadata_bytes += size;
    struct transfer *const transfer = (struct transfer *)(block + PAGE_BYTES);
    transfer->page = block;
    return transfer;
}

struct transfer *transfer_get(enum direction direction)
{
    lock_acquire(&lock);
    struct transfer *transfer = spare;
    if (transfer)
        spare = transfer->next;
    lock_release(&lock);
    if (!transfer)
        transfer = create();
    transfer->direction = direction;
    transfer->count = 0;
    transfer->carrier = NULL;
    transfer->completes = transfer->alone = false;
    store_begin(&transfer->batch, direction == OUTBOUND);
    return transfer;
}

void transfer_put(struct transfer *transfer)
{
    lock_acquire(&lock);
    transfer->next = spare;
    spare = transfer;
    lock_release(&lock);
}

uint32_t transfer_alike(const struct transfer *transfer, uint32_t i)
{
    const page_t first = transfer->pages[i];
    uint32_t count = 1;
    while (i + count < transfer->count && transfer->pages[i + count] == first + count)
        count++;
    return pages_alike(first, first + count, PAGE_SETTLED);
}

void flight_launch(struct transfer *transfer)
{
    transfer->born = stats->evictions;
    transfer->next = NULL;
    lock_acquire(&lock);
    struct transfer **link = &flights[transfer->direction];
    while (*link)
        link = &(*link)->next;
    *link = transfer;
    counts[transfer->direction]++;
    for (uint32_t i = 0; i < transfer->count; i++)
        page_mark_in_flight(transfer->pages[i]);
    lock_release(&lock);
    room_announce();
}

uint32_t flight_count(enum direction direction)
{
    return counts[direction];
}

/* Takes the transfer at `link`, if any, drops the lock, and finishes it. */
static bool land(struct transfer **link)
{
    struct transfer *const transfer = link ? *link : NULL;
    if (transfer) {
        *link = transfer->next;
        counts[transfer->direction]--;
    }
    lock_release(&lock);
    if (transfer)
        transfer->finish(transfer); /* a page that failed to come in is tried again on its own */
    return transfer != NULL;
}

static struct transfer **find(struct transfer **link, page_t page)
{
    for (; *link; link = &(*link)->next) {
        for (uint32_t i = 0; i < (*link)->count; i++) {
            if ((*link)->pages[i] == page)
                return link;
        }
    }
    return NULL;
}

static bool flight_finish_page(page_t page)
{
    lock_acquire(&lock);
    return land(find(&flights[*state_of(page) & PAGE_RESIDENT ? OUTBOUND : INBOUND], page));
}

bool flight_finish_oldest(enum direction direction)
{
    lock_acquire(&lock);
    return land(&flights[direction]);
}

bool flight_finish_stale(uint64_t age)
{
    lock_acquire(&lock);
    const struct transfer *const oldest = flights[INBOUND];
    return land(oldest && stats->evictions - oldest->born > age ? &flights[INBOUND] : NULL);
}

void flight_finish_all(void)
{
    while (flight_finish_oldest(OUTBOUND) || flight_finish_oldest(INBOUND))
        continue;
}

page_state page_wait(page_t page)
{
    _Atomic page_state *const word = state_of(page);
    ASSERT(!lock_is_held(LOCK_ROOM));
    for (;;) {
        page_state state = *word;
        if (!(state & PAGE_BUSY))
            return state;
        /* Announcing ourselves first means that a transfer which takes off after we have looked
         * changes the word, and so cannot be slept through. */
        if (!atomic_compare_exchange_strong(word, &state, state | PAGE_WAITERS))
            continue;
        if (!(state & PAGE_IN_FLIGHT) || !(loan_recall(page) || flight_finish_page(page)))
            futex_wait(word, state | PAGE_WAITERS);
    }
}

uint32_t pages_claim_run(page_t page, page_t end)
{
    page_state state = 0;
    do
        state = page_wait(page) & PAGE_SETTLED;
    while (!page_try_claim(page, PAGE_SETTLED, state));
    return 1 + pages_try_claim_run(page + 1, MIN(end, chunk_end(page)), state);
}
