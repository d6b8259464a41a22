#include "budget/tree/share.h"

#include "os/os.h"

#define MIN_STEP_BYTES (UINT64_C(256) << 10)
#define MAX_STEP_BYTES (UINT64_C(256) << 20)
#define MAX_RESERVE_BYTES (UINT64_C(32) << 20)

static uint64_t less(uint64_t from, uint64_t amount)
{
    return from > amount ? from - amount : 0;
}

static uint64_t whole_pages(uint64_t bytes)
{
    return align_down(bytes, PAGE_BYTES);
}

uint64_t share_floor(uint64_t total)
{
    return MAX(MIN(SHARE_FLOOR_BYTES, whole_pages(total / 16)), PAGE_BYTES);
}

uint64_t share_reserve(uint64_t total)
{
    return MIN(total / 16, MAX_RESERVE_BYTES);
}

/* The most that this member may hold. A poor one may use half of the reserve, so that it gets
 * somewhere even if the rest belongs to a stopped process. The other half is for floors. */
static uint64_t ceiling(const struct share_view *view)
{
    const uint64_t unheld = less(view->total, view->others);
    const uint64_t when_poor = MIN(less(unheld, view->reserve / 2), view->reserve);
    return whole_pages(MAX(MAX(less(unheld, view->reserve), when_poor), view->floor));
}

static uint64_t shed(const struct share_view *view, uint64_t amount)
{
    return MIN(view->held, MAX(whole_pages(less(view->held, amount)), view->floor));
}

uint64_t share_fit(const struct share_view *view)
{
    const uint64_t excess = less(view->held, ceiling(view));
    if (excess == 0)
        return view->held;
    /* All see the same excess at once, so each takes on its part. What a stopped member fails to
     * shed is divided again the next time. */
    const uint64_t sum = view->others + view->held;
    const uint64_t all = less(sum, less(view->total, view->reserve));
    const uint64_t part = (uint64_t)((unsigned __int128)all * view->held / sum);
    return shed(view, MIN(MAX(part, MIN_STEP_BYTES), excess));
}

/* Differences of less than this are not worth moving pages for. */
static bool has_poorer(const struct share_view *view)
{
    return less(view->held, view->poorest_hungry) > view->held / 8 + MIN_STEP_BYTES;
}

uint64_t share_grow(const struct share_view *view, uint64_t wanted)
{
    const uint64_t room = less(ceiling(view), view->held);
    if (has_poorer(view) || room < MIN(MIN_STEP_BYTES, view->floor))
        return view->held;
    /* Doubling keeps the steps few. Half of the room at most, so that the limit is read again
     * before the last of it is filled. */
    const uint64_t stride = MIN(MIN(view->held, MAX_STEP_BYTES), room / 2);
    const uint64_t needed = less(view->resident + wanted, view->held);
    return view->held + MIN(room, align_up(MAX(MAX(stride, needed), MIN_STEP_BYTES), PAGE_BYTES));
}

/* Memory given up earlier that the hungry have yet to take. */
static uint64_t on_offer(const struct share_view *view)
{
    return less(view->total, view->reserve + view->others + view->held);
}

uint64_t share_level(const struct share_view *view)
{
    if (!has_poorer(view))
        return view->held;
    return shed(view, less((view->held - view->poorest_hungry) / 4, on_offer(view)));
}

uint64_t share_trim(const struct share_view *view)
{
    const uint64_t kept = view->resident + MAX(view->resident / 16, MIN_STEP_BYTES);
    return shed(view, less(view->held, kept));
}

uint64_t share_probe(const struct share_view *view)
{
    if (view->poorest_hungry == NOBODY_HUNGRY)
        return view->held;
    return shed(view, less(MAX(view->held / 8, MIN_STEP_BYTES), on_offer(view)));
}

uint64_t share_split(const struct share_view *view)
{
    const uint64_t half = whole_pages(ceiling(view) / 2);
    return MAX(MIN(half, view->held), view->floor);
}
