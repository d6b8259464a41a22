/* Compresses one page at a time; docs/internals/codec.md has the format. Safe in a signal handler:
 * no allocation, no locks, and a few hundred bytes of stack. */
#ifndef USERSWAP_CODEC_CODEC_H
#define USERSWAP_CODEC_CODEC_H

#include <stdbool.h>
#include <stdint.h>

enum {
    CODEC_BLOCK_BYTES = 4096, /* a larger page is coded as several blocks */
    CODEC_BLOCK_WORDS = CODEC_BLOCK_BYTES / 8,
    CODEC_CODE_BYTES = 5120, /* the most that a method touches of a block's code, even if damaged */
};

/* Working memory for one call at a time. It needs no initialising, and its fields are private. */
struct codec_scratch {
    uint8_t code[2][CODEC_CODE_BYTES];
    union {
        struct codec_columns_scratch {
            uint64_t residues[CODEC_BLOCK_WORDS];
            uint64_t masks[CODEC_BLOCK_WORDS / 8];
            uint64_t masks_of_masks[CODEC_BLOCK_WORDS / 64];
            uint8_t mask_bytes[CODEC_BLOCK_WORDS];
            uint8_t residue_bytes[CODEC_BLOCK_BYTES];
        } columns;
        struct codec_recent_scratch {
            uint64_t words[CODEC_BLOCK_WORDS];
            uint64_t ring[256];
            uint8_t equal[2048], near[2048]; /* places in the ring, by hash */
            uint8_t tags[CODEC_BLOCK_WORDS + 1];
        } recent;
        union codec_strings_scratch {
            uint16_t places[2048];
            uint8_t block[CODEC_BLOCK_BYTES + 64];
        } strings;
    };
};

/* `page` is page-aligned. Returns the size, or 0 if that is over `capacity`, beyond which nothing
 * is written. The bytes depend on the page alone. */
uint32_t codec_compress(const void *page, void *out, uint32_t capacity,
                        struct codec_scratch *scratch);

/* Returns false if `in` is malformed or `size` is not its size. Other damage gives a wrong page, so
 * the caller needs a checksum. Whatever the input, only it, the page and `scratch` are touched. */
bool codec_expand(const void *in, uint32_t size, void *page, struct codec_scratch *scratch);

#endif
