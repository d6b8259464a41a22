#include "store/costs.h"

#include "base/config.h"
#include "os/os.h"
#include "stats/stats.h"
#include "store/disk/swapfile.h"

enum {
    WINDOW_NS = 40000000,
    SAMPLE_EVERY = 127,      /* pages, while not compressing */
    SINGLE_PAGES = 2,        /* a packed page may straddle two slots */
    FEWEST_BULK_PAGES = 256, /* in a sample, to judge the disk by */
    BULK_SAMPLE_NS = 100000000,
    BULK_MEMORY = 256, /* windows. A disk that is spared looks fast, so its cost fades slowly */
    PARTS = 16,        /* of the allowance: the pool's least size, and its largest step */
    MOST_PARTS = 12,
    MOST_PARTS_WITHOUT_DISK = 14,
};

#define TALLIES(ROW)                                                                               \
    ROW(read_batches)                                                                              \
    ROW(pages_in)                                                                                  \
    ROW(pages_out)                                                                                 \
    ROW(single_reads)                                                                              \
    ROW(single_ns)                                                                                 \
    ROW(bulk_pages) ROW(bulk_ns) ROW(codec_pages) ROW(codec_ns) ROW(tried_bytes) ROW(kept_bytes)

#define COUNT(name) _Atomic uint64_t name;
static struct {
    TALLIES(COUNT)
} window; /* since start_ns */

#define FIGURE(name) double name;
static struct {
    TALLIES(FIGURE)
    FIGURE(stall_ns)
} recent; /* the last few windows */

static uint64_t start_ns, stall_then, bytes_then;
static double single_ns; /* the wait for one page on its own */
static double bulk_ns;   /* for each page of a run */
static double share = 4; /* the pool's, in parts */

static _Atomic bool pays, has_room, write_failed;

void costs_note_batch(uint32_t pages, bool write)
{
    *(write ? &window.pages_out : &window.pages_in) += pages;
    window.read_batches += !write;
}

void costs_note_wait(uint64_t ns, uint32_t pages, bool write)
{
    if (write || pages == 0 || pages > SINGLE_PAGES) {
        window.bulk_pages += pages;
        window.bulk_ns += ns;
        return;
    }
    window.single_reads++;
    window.single_ns += ns;
    stats->single_reads++;
    stats->single_read_ns += ns;
}

void costs_note_write(int error)
{
    if (error != -EAGAIN && error != -ENOMEM) /* these say nothing about the disk */
        write_failed = error != 0;
}

void costs_note_compress(uint64_t ns, uint32_t size)
{
    costs_note_expand(ns);
    window.tried_bytes += PAGE_BYTES;
    window.kept_bytes += size;
}

void costs_note_expand(uint64_t ns)
{
    window.codec_pages++;
    window.codec_ns += ns;
}

bool costs_lack_disk(void)
{
    return write_failed || swapfile_is_in_memory();
}

bool costs_favour_compression(void)
{
    return config.tuning.compresses &&
           (costs_lack_disk() || (has_room && (pays || config.compress == COMPRESS_ON)));
}

bool costs_want_sample(void)
{
    static _Thread_local uint32_t pages;
    return config.tuning.compresses && has_room && ++pages % SAMPLE_EVERY == 0;
}

/* A throttled disk is fast for part of every tenth of a second, so a sample is longer than that. */
static void judge_disk(uint64_t now_ns)
{
    static uint64_t sample_start_ns, sample_pages, sample_ns;
    static double last_sample;
    if (window.single_reads != 0)
        single_ns += ((double)window.single_ns / (double)window.single_reads - single_ns) / 4;
    bulk_ns -= bulk_ns / BULK_MEMORY;
    sample_pages += window.bulk_pages;
    sample_ns += window.bulk_ns;
    if (sample_pages < FEWEST_BULK_PAGES || now_ns - sample_start_ns < BULK_SAMPLE_NS)
        return;
    const double sample = (double)sample_ns / (double)sample_pages;
    bulk_ns = MAX(bulk_ns, MIN(sample, last_sample)); /* one slow sample may be an accident */
    last_sample = sample;
    sample_start_ns = now_ns;
    sample_pages = sample_ns = 0;
}

static void close_window(uint64_t now_ns)
{
    const uint64_t stall = stats->stall_ns,
                   bytes = stats->swap_read_bytes + stats->swap_write_bytes;
    if (bytes > bytes_then) /* a forked child counts afresh */
        stats_raise(&stats->peak_disk_bytes_per_second,
                    (uint64_t)((double)(bytes - bytes_then) * 1e9 / (double)(now_ns - start_ns)));
    judge_disk(now_ns);
#define FADE_IN(name) recent.name = recent.name * 3 / 4 + (double)atomic_exchange(&window.name, 0);
    TALLIES(FADE_IN)
    recent.stall_ns = recent.stall_ns * 3 / 4 + (double)(stall - MIN(stall, stall_then));
    start_ns = now_ns;
    stall_then = stall;
    bytes_then = bytes;
}

/* Compressing must save half as much again as it costs, and a quarter of the bytes. */
bool costs_compression_pays(double ratio, double on_disk, double in_codec)
{
    return ratio > 4.0 / 3 && on_disk * (1 - 1 / ratio) > in_codec * 3 / 2;
}

static bool compression_pays(double ratio)
{
    const double pages = recent.pages_in + recent.pages_out;
    const double on_disk = recent.read_batches * single_ns + pages * bulk_ns;
    const double in_codec = pages * recent.codec_ns / recent.codec_pages;
    return costs_compression_pays(ratio, on_disk, in_codec);
}

/* A page given to the pool keeps ratio-1 more pages off the disk, and makes one more fault. Both
 * kinds of miss grow with the misses that there are, so the times spent on them say which way to
 * go. A sweep faults as often whatever the pool has, and counts for as little as it has faults. */
static void resize_pool(double ratio)
{
    const double waiting = recent.single_ns + recent.bulk_ns;
    const double gain = (ratio - 1) * waiting;
    const double loss =
        MAX(recent.stall_ns - waiting, 0.0) * recent.read_batches / (recent.pages_in + 1);
    share = MIN(MAX(share + (gain - loss) / (gain + loss + 1), 1.0), (double)MOST_PARTS);
}

uint32_t costs_pool_without_disk(void)
{
    return (uint32_t)(stats->lorm_bytes / PAGE_BYTES * MOST_PARTS_WITHOUT_DISK / PARTS);
}

uint32_t costs_pool_target(uint32_t allowance, uint32_t filled)
{
    const uint64_t now_ns = os_now_ns();
    const double part = (double)allowance / PARTS;
    has_room = allowance >= COSTS_SMALLEST_ALLOWANCE;
    if (start_ns == 0)
        start_ns = now_ns;
    if (now_ns - start_ns >= WINDOW_NS) {
        close_window(now_ns);
        const double ratio = recent.kept_bytes >= 1 ? recent.tried_bytes / recent.kept_bytes : 0;
        if (ratio > 0)
            pays = compression_pays(ratio);
        if (ratio > 0 && filled >= (share - 2) * part) /* otherwise its size is not what matters */
            resize_pool(costs_favour_compression() ? ratio : 1);
    }
    if (costs_lack_disk())
        return costs_pool_without_disk();
    return has_room ? (uint32_t)(part * share) : 0;
}
