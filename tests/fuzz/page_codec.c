/* The codec stays in bounds on any input, and any page comes back as it was. */
#include <string.h>

#include "codec/codec.h"
#include "codec/methods.h"
#include "os/os.h"
#include "support/support.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static _Alignas(PAGE_BYTES) uint8_t page[PAGE_BYTES], expanded[PAGE_BYTES];
static struct codec_scratch scratch;

static void check_round_trip(void)
{
    static uint8_t packed[2 * PAGE_BYTES];
    const uint32_t size = codec_compress(page, packed, sizeof packed, &scratch);
    CHECK(codec_expand(packed, size, expanded, &scratch));
    CHECK_EQ(memcmp(expanded, page, PAGE_BYTES), 0);
}

/* Each decoder gets objects of its own, since an overrun within codec_scratch would go unseen. */
static void run_decoders(const uint8_t *data, size_t size)
{
    static uint8_t code[CODEC_CODE_BYTES];
    static uint64_t block[CODEC_BLOCK_WORDS];
    static struct codec_columns_scratch columns;
    static struct codec_recent_scratch recent;
    static union codec_strings_scratch strings;
    memset(code, 0xff, sizeof code);
    memcpy(code, data, size);
    codec_columns_decode(code, size, block, &columns);
    codec_recent_decode(code, size, block, &recent);
    codec_strings_decode(code, size, (uint8_t *)block, &strings);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (codec_expand(data, (uint32_t)size, page, &scratch))
        check_round_trip();
    if (size == 0 || size > CODEC_BLOCK_BYTES)
        return 0;
    run_decoders(data, size);
    for (size_t at = 0; at < PAGE_BYTES; at += size)
        memcpy(page + at, data, size < PAGE_BYTES - at ? size : PAGE_BYTES - at);
    check_round_trip();
    return 0;
}
