#include "budget/slack.h"

#include "os/os.h"

#define STEP_NS UINT64_C(10000000)
#define MEMORY_NS UINT64_C(3000000000) /* of a surge: the margin fades by 1/e in this time */
#define LEAST_MARGIN_BYTES (UINT64_C(3) << 20)

enum {
    STEPS_TO_REACT = 4,         /* to notice a surge, and evict for it */
    PAGES_FOR_A_FAULT = 32,     /* that could be read in the time that it waits */
    LONGEST_READ_AROUND = 2048, /* pages; further refaults come from read calls, not from faults */
    GAIN_ONE_IN = 64,           /* of the limit: the cache's largest step up */
    LOSS_ONE_IN = 512,
};

static uint64_t since(uint64_t now, uint64_t then)
{
    return now - MIN(now, then);
}

uint64_t slack_least_margin(uint64_t limit_bytes)
{
    return MIN(LEAST_MARGIN_BYTES + limit_bytes / 32, limit_margin(limit_bytes));
}

static uint64_t margin_after(uint64_t margin, uint64_t limit_bytes, int64_t growth,
                             uint64_t span_ns)
{
    const uint64_t least = slack_least_margin(limit_bytes);
    /* Time in which nobody was looking says little: only a look finds a short surge. */
    const uint64_t fading_ns = MIN(span_ns, MEMORY_NS / 8);
    const uint64_t faded = since(margin, least) / 1024 * (1024 - 1024 * fading_ns / MEMORY_NS);
    const uint64_t surge = (uint64_t)MAX(growth, 0) * STEPS_TO_REACT / (span_ns / STEP_NS);
    return MIN(least + MAX(faded, surge), limit_margin(limit_bytes));
}

/* Memory goes to the side that loses more time for each byte that it has. */
static uint64_t cache_after(const struct slack *slack, const struct memory_limit *limit,
                            uint64_t resident, uint64_t own_cost)
{
    const uint64_t refaulted = since(limit->refaulted_pages, slack->refaulted_pages);
    const uint64_t faults = MIN(since(limit->major_faults, slack->major_faults), refaulted);
    const uint64_t cost = faults * PAGES_FOR_A_FAULT + MIN(refaulted, faults * LONGEST_READ_AROUND);
    const double theirs = (double)cost * (double)resident,
                 ours = (double)own_cost * (double)limit->cache_bytes;
    const double tilt = (theirs - ours) / (theirs + ours + 1);
    if (tilt < 0)
        return since(slack->cache, (uint64_t)(-tilt * (double)limit->bytes / LOSS_ONE_IN));
    /* A gift that the cache has not taken up yet is not given again. */
    const uint64_t most = MIN(limit->cache_bytes + limit->bytes / 16, limit->bytes / 8 * 7);
    return MAX(slack->cache,
               MIN(slack->cache + (uint64_t)(tilt * (double)limit->bytes / GAIN_ONE_IN), most));
}

void slack_follow(struct slack *slack, const struct memory_limit *limit, uint64_t now_ns,
                  uint64_t resident, uint64_t own_faults, uint64_t own_pages)
{
    const int64_t unmanaged = (int64_t)limit->used_bytes - (int64_t)resident;
    const uint64_t span_ns = since(now_ns, slack->read_ns);
    if (span_ns < STEP_NS)
        return;
    uint64_t margin = limit_margin(limit->bytes), cache = 0;
    if (slack->read_ns != 0) {
        margin = margin_after(slack->margin, limit->bytes, unmanaged - slack->unmanaged, span_ns);
        cache = cache_after(slack, limit, resident,
                            since(own_faults, slack->own_faults) * PAGES_FOR_A_FAULT +
                                since(own_pages, slack->own_pages));
    }
    *slack = (struct slack){
        margin,     cache,    now_ns, unmanaged, limit->major_faults, limit->refaulted_pages,
        own_faults, own_pages};
}
