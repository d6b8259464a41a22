/* Reads a block as a table with `stride` words in a row, so that a column is one field of many
 * objects, and predicts each word from those above it. The residues are then mostly zero bytes, in
 * places that seldom change down a column, and those are squeezed out.
 *
 * The code: the prediction and stride in a byte; 8 masks for the 64 masks for the 512 changes of
 * mask; the bytes kept of those 64, of those 512, and of the residues. */
#include "codec/codec.h"
#include "codec/methods.h"
#include "codec/squeeze.h"

enum {
    WORDS = CODEC_BLOCK_WORDS,
    MASK_WORDS = WORDS / 8,
    TOP_MASKS = MASK_WORDS / 8,
    MAX_STRIDE = 64,

    /* The layout is judged from pairs of words. Few strides divide a prime gap between them. */
    SAMPLES = 15, /* their bytes can be counted in a byte */
    SAMPLE_BYTES = SAMPLES * 16,
    SAMPLE_WEIGHT = CODEC_BLOCK_BYTES / SAMPLE_BYTES,
    STRIDE_GAP = 31,
    PREDICTION_GAP = 23,
    ROW_COST = 4, /* bytes for each word of a row that has no prediction */
};

_Static_assert(MAX_STRIDE + (SAMPLES - 1) * STRIDE_GAP + 2 <= WORDS, "samples lie in the block");
_Static_assert(2 * MAX_STRIDE + (SAMPLES - 1) * PREDICTION_GAP + 2 <= WORDS,
               "samples lie in the block");
_Static_assert(1 + TOP_MASKS + MASK_WORDS + WORDS + CODEC_BLOCK_BYTES <= CODEC_CODE_BYTES,
               "the longest code fits");

enum prediction {
    PREDICT_ZERO,
    PREDICT_SAME_WORD,
    PREDICT_SAME_STEP,
};

typedef uint64_t word_pair __attribute__((vector_size(16)));
typedef int8_t byte_vector __attribute__((vector_size(16)));

/* Rewrites a number with bytes from -128 to 127 as its digits. A small step either way, in any
 * field of the word, then leaves the other bytes zero. */
#define TO_DIGITS(number) (((number) + EACH_BYTE(0x80)) ^ EACH_BYTE(0x80))
#define FROM_DIGITS(digits) (((digits) ^ EACH_BYTE(0x80)) - EACH_BYTE(0x80))

static word_pair load_pair(const codec_word *from)
{
    word_pair pair;
    memcpy(&pair, from, sizeof pair);
    return pair;
}

static byte_vector count_equal(byte_vector counts, word_pair a, word_pair b)
{
    return counts - (byte_vector)((byte_vector)a == (byte_vector)b);
}

/* Scales counts over the samples to the whole block. */
static int estimate(byte_vector counts)
{
    const word_pair halves = (word_pair)counts;
    return (int)((halves[0] + halves[1]) * EACH_BYTE(1) >> 56) * SAMPLE_WEIGHT;
}

size_t codec_find_stride(const codec_word *block)
{
    size_t best = 0;
    int best_saving = CODEC_BLOCK_BYTES / 5;
    for (size_t stride = 1; stride <= MAX_STRIDE; stride++) {
        const int cost = (int)stride * ROW_COST;
        if (SAMPLE_BYTES * SAMPLE_WEIGHT - cost <= best_saving)
            break;
        byte_vector equal = {0};
#pragma GCC unroll 15
        for (size_t i = 0; i < SAMPLES; i++) {
            const codec_word *const sample = block + MAX_STRIDE + i * STRIDE_GAP;
            equal = count_equal(equal, load_pair(sample), load_pair(sample - stride));
        }
        const int saving = estimate(equal) - cost;
        best = saving > best_saving ? stride : best;
        best_saving = saving > best_saving ? saving : best_saving;
    }
    return best;
}

static enum prediction choose_prediction(const codec_word *block, size_t stride)
{
    const word_pair none = {0};
    byte_vector zero = {0}, same_word = {0}, same_step = {0};
    for (size_t i = 0; i < SAMPLES; i++) {
        const codec_word *const sample = block + 2 * MAX_STRIDE + i * PREDICTION_GAP;
        const word_pair words = load_pair(sample), above = load_pair(sample - stride);
        const word_pair step = words - above, step_above = above - load_pair(sample - 2 * stride);
        zero = count_equal(zero, TO_DIGITS(words), none);
        same_word = count_equal(same_word, TO_DIGITS(step), none);
        same_step = count_equal(same_step, TO_DIGITS(step - step_above), none);
    }
    const int by_word = estimate(same_word), by_step = estimate(same_step) - (int)stride;
    if (estimate(zero) > (by_step > by_word ? by_step : by_word))
        return PREDICT_ZERO;
    return by_step > by_word ? PREDICT_SAME_STEP : PREDICT_SAME_WORD;
}

/* These two are inlined so that each prediction gets its own loop. */
__attribute__((always_inline)) static inline void subtract_columns(const codec_word *block,
                                                                   size_t stride,
                                                                   enum prediction prediction,
                                                                   uint64_t *residues)
{
    for (size_t column = 0; column < stride; column++) {
        uint64_t above = block[column], step_above = 0;
        *residues++ = above;
        for (size_t i = column + stride; i < WORDS; i += stride) {
            const uint64_t word = block[i], step = word - (prediction == PREDICT_ZERO ? 0 : above);
            *residues++ = TO_DIGITS(step - (prediction == PREDICT_SAME_STEP ? step_above : 0));
            above = word;
            step_above = step;
        }
    }
}

__attribute__((always_inline)) static inline void
add_columns(const uint64_t *residues, size_t stride, enum prediction prediction, codec_word *block)
{
    for (size_t column = 0; column < stride; column++) {
        uint64_t word = *residues++, step = 0;
        block[column] = word;
        for (size_t i = column + stride; i < WORDS; i += stride) {
            step = FROM_DIGITS(*residues++) + (prediction == PREDICT_SAME_STEP ? step : 0);
            word = step + (prediction == PREDICT_ZERO ? 0 : word);
            block[i] = word;
        }
    }
}

/* Replaces each byte by its exclusive or with the one before. */
static void masks_to_changes(uint64_t *masks)
{
    uint64_t last = 0;
    for (size_t i = 0; i < MASK_WORDS; i++) {
        const uint64_t eight = masks[i];
        masks[i] = eight ^ (eight << 8 | last);
        last = eight >> 56;
    }
}

static void changes_to_masks(uint64_t *masks)
{
    uint64_t last = 0;
    for (size_t i = 0; i < MASK_WORDS; i++) {
        uint64_t eight = masks[i];
        eight ^= eight << 8;
        eight ^= eight << 16;
        eight ^= eight << 32;
        masks[i] = eight ^ EACH_BYTE(last);
        last ^= eight >> 56;
    }
}

size_t codec_columns_encode(const codec_word *block, size_t stride, uint8_t *code,
                            struct codec_columns_scratch *scratch)
{
    const struct squeezer *const squeezer = codec_squeezer();
    const enum prediction prediction = choose_prediction(block, stride);
    if (prediction == PREDICT_ZERO)
        subtract_columns(block, stride, PREDICT_ZERO, scratch->residues);
    else if (prediction == PREDICT_SAME_WORD)
        subtract_columns(block, stride, PREDICT_SAME_WORD, scratch->residues);
    else
        subtract_columns(block, stride, PREDICT_SAME_STEP, scratch->residues);
    const size_t residue_bytes = squeezer->squeeze(
        scratch->residues, WORDS, (uint8_t *)scratch->masks, scratch->residue_bytes);
    masks_to_changes(scratch->masks);
    const size_t mask_bytes = squeezer->squeeze(
        scratch->masks, MASK_WORDS, (uint8_t *)scratch->masks_of_masks, scratch->mask_bytes);

    code[0] = (uint8_t)(prediction * MAX_STRIDE + stride - 1);
    size_t used = 1 + TOP_MASKS;
    used += squeezer->squeeze(scratch->masks_of_masks, TOP_MASKS, code + 1, code + used);
    memcpy(code + used, scratch->mask_bytes, mask_bytes);
    memcpy(code + used + mask_bytes, scratch->residue_bytes, residue_bytes);
    return used + mask_bytes + residue_bytes;
}

bool codec_columns_decode(const uint8_t *code, size_t size, codec_word *block,
                          struct codec_columns_scratch *scratch)
{
    const struct squeezer *const squeezer = codec_squeezer();
    size_t used = 1 + TOP_MASKS;
    used += squeezer->spread(code + 1, code + used, TOP_MASKS, scratch->masks_of_masks);
    used += squeezer->spread((uint8_t *)scratch->masks_of_masks, code + used, MASK_WORDS,
                             scratch->masks);
    changes_to_masks(scratch->masks);
    used += squeezer->spread((uint8_t *)scratch->masks, code + used, WORDS, scratch->residues);
    const size_t prediction = code[0] / MAX_STRIDE, stride = code[0] % MAX_STRIDE + 1U;
    if (used != size || prediction > PREDICT_SAME_STEP)
        return false;

    if (prediction == PREDICT_ZERO)
        add_columns(scratch->residues, stride, PREDICT_ZERO, block);
    else if (prediction == PREDICT_SAME_WORD)
        add_columns(scratch->residues, stride, PREDICT_SAME_WORD, block);
    else
        add_columns(scratch->residues, stride, PREDICT_SAME_STEP, block);
    return true;
}
