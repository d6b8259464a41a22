/* Drops the zero bytes of words and puts them back. Bit k of a word's mask is set if its byte k is
 * not zero. Every squeezer gives the same bytes. */
#ifndef USERSWAP_CODEC_SQUEEZE_H
#define USERSWAP_CODEC_SQUEEZE_H

#include <stddef.h>
#include <stdint.h>

/* `count` is a multiple of 8, and `bytes` has room for that many whole words, any of which may be
 * touched. Both functions return the number of bytes that count. */
struct squeezer {
    size_t (*squeeze)(const uint64_t *words, size_t count, uint8_t *masks, uint8_t *bytes);
    size_t (*spread)(const uint8_t *masks, const uint8_t *bytes, size_t count, uint64_t *words);
};

/* The fastest that this processor can run. */
const struct squeezer *codec_squeezer(void);

#endif
