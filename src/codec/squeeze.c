#include "codec/squeeze.h"

static size_t squeeze(const uint64_t *words, size_t count, uint8_t *masks, uint8_t *bytes)
{
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        unsigned mask = 0, bit = 1;
        for (uint64_t rest = words[i]; rest; rest >>= 8, bit <<= 1) {
            const bool kept = (uint8_t)rest != 0;
            bytes[used] = (uint8_t)rest;
            used += kept;
            mask |= kept * bit;
        }
        masks[i] = (uint8_t)mask;
    }
    return used;
}

static size_t spread(const uint8_t *masks, const uint8_t *bytes, size_t count, uint64_t *words)
{
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t word = 0;
        for (unsigned rest = masks[i]; rest; rest &= rest - 1)
            word |= (uint64_t)bytes[used++] << 8 * __builtin_ctz(rest);
        words[i] = word;
    }
    return used;
}

const struct squeezer *codec_squeezer(void)
{
    static const struct squeezer portable = {squeeze, spread};
    const struct squeezer *const vector = cpu_squeezer();
    return vector ? vector : &portable;
}
