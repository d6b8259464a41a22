/* What the codec does on this processor, and whether that beats the disk. */
#include <string.h>

#include "base/config.h"
#include "cli/doctor/doctor.h"
#include "codec/codec.h"
#include "os/os.h"
#include "store/costs.h"

#define TOPIC "compression"
#define ROUNDS 32

struct codec_figures {
    double ratio;
    uint64_t compress_ns, expand_ns;
};

/* Objects of 64 bytes: a header, a type, two pointers, a count, a hash and a short name. */
static void fill_like_a_heap(uint64_t *page)
{
    const uint64_t heap = 0x7f3a5c200000, types = 0x55d0c8a41000;
    uint64_t dice = 1;
    for (uint64_t *object = page; object < page + PAGE_BYTES / sizeof *page; object += 8) {
        dice = dice * 6364136223846793005 + 1;
        object[0] = 0x41;
        object[1] = types + (dice >> 62) * 400;
        object[2] = heap + (uint64_t)(object - page + 8) * sizeof *page;
        object[3] = heap + (dice >> 48) * 64;
        object[4] = dice >> 40 & 0xff;
        object[5] = dice >> 8 & 0xffffffff;
        snprintf((char *)&object[6], 2 * sizeof *page, "item-%u", (unsigned)(dice >> 28 & 0xffff));
    }
}

/* Takes the best of the rounds, since the process may be interrupted in any. Returns whether the
 * page came back. */
static bool measure(struct codec_figures *figures)
{
    static _Alignas(PAGE_MOST_BYTES) uint64_t page[PAGE_MOST_BYTES / 8], copy[COUNT_OF(page)];
    static char code[PAGE_MOST_BYTES];
    static struct codec_scratch scratch;
    fill_like_a_heap(page);
    figures->compress_ns = figures->expand_ns = UINT64_MAX;
    for (int round = 0; round < ROUNDS; round++) {
        const uint64_t start_ns = os_now_ns();
        const uint32_t size = codec_compress(page, code, sizeof code, &scratch);
        const uint64_t middle_ns = os_now_ns();
        if (size == 0 || !codec_expand(code, size, copy, &scratch))
            return false;
        const uint64_t end_ns = os_now_ns();
        figures->compress_ns = MIN(figures->compress_ns, middle_ns - start_ns);
        figures->expand_ns = MIN(figures->expand_ns, end_ns - middle_ns);
        figures->ratio = (double)PAGE_BYTES / size;
    }
    return memcmp(page, copy, PAGE_BYTES) == 0;
}

static const char *verdict(const struct codec_figures *codec, const struct disk_findings *disk)
{
    const double in_codec = (double)(codec->compress_ns + codec->expand_ns);
    if (!disk->usable && config.tuning.compresses)
        return "With no usable disk, the pool in memory alone will serve, as far as the program's "
               "data compresses";
    if (!disk->usable)
        return "With no usable disk, only compression could free memory";
    if (disk->round_trip_ns == 0)
        return "The disk was not timed, so what auto would do is unknown";
    if (costs_compression_pays(codec->ratio, disk->round_trip_ns, in_codec))
        return "On this disk, auto would compress such pages";
    if (costs_compression_pays(codec->ratio, disk->round_trip_ns + disk->single_read_ns, in_codec))
        return "On this disk, auto would compress such pages for scattered access, but not for "
               "sweeps";
    return "On this disk, auto would not compress such pages";
}

static const char *setting(void)
{
    if (config.compress == COMPRESS_OFF)
        return "off";
    if (!config.tuning.compresses)
        return "off in exact mode";
    return config.compress == COMPRESS_ON ? "on" : "auto";
}

void doctor_check_compression(const struct disk_findings *disk)
{
    struct codec_figures codec;
    if (!measure(&codec)) {
        doctor_problem(config.tuning.compresses, TOPIC, "set USERSWAP_COMPRESS=off",
                       "a test page did not come back from the codec");
        return;
    }
    char text[512];
    snprintf(text, sizeof text,
             "%s; a heap-like page shrinks %.1f to 1 in %s, and expands in %s. %s", setting(),
             codec.ratio, text_duration(codec.compress_ns).text,
             text_duration(codec.expand_ns).text, verdict(&codec, disk));
    if (disk->usable || config.tuning.compresses)
        doctor_ok(TOPIC, "%s", text);
    else
        doctor_problem(false, TOPIC, "unset USERSWAP_COMPRESS and USERSWAP_MODE", "%s", text);
}
