/* Prints a table of the codec beside liblz4 and libzstd. Arguments: files of sampled pages. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "codec/codec.h"
#include "codec/portable.h"
#include "os/os.h"
#include "support/support.h"

#define MAX_PAGES 2000
#define CAPACITY                                                                                   \
    ((uint32_t)PAGE_BYTES * 3 / 4) /* a page that needs more counts as stored whole                \
                                    */
#define ROUNDS 15

static _Alignas(PAGE_MOST_BYTES) uint8_t pages[MAX_PAGES * PAGE_MOST_BYTES],
    expanded[PAGE_MOST_BYTES];
static uint8_t packed[MAX_PAGES * PAGE_MOST_BYTES];
static size_t sizes[MAX_PAGES];
static struct codec_scratch scratch;

/* Loaded at run time, so that building the tests needs neither library. */
static int (*lz4_compress)(const void *, void *, int, int);
static int (*lz4_expand)(const void *, void *, int, int);
static size_t (*zstd_compress)(void *, void *, size_t, const void *, size_t, int);
static size_t (*zstd_expand)(void *, void *, size_t, const void *, size_t);
static void *zstd_compressor, *zstd_expander;

static void *find(const char *library, const char *name)
{
    void *const handle = dlopen(library, RTLD_NOW);
    void *const function = handle ? dlsym(handle, name) : NULL;
    if (!function)
        FAIL("%s", dlerror());
    return function;
}

static void load_libraries(void)
{
    lz4_compress = find("liblz4.so.1", "LZ4_compress_default");
    lz4_expand = find("liblz4.so.1", "LZ4_decompress_safe");
    zstd_compress = find("libzstd.so.1", "ZSTD_compressCCtx");
    zstd_expand = find("libzstd.so.1", "ZSTD_decompressDCtx");
    zstd_compressor = ((void *(*)(void))find("libzstd.so.1", "ZSTD_createCCtx"))();
    zstd_expander = ((void *(*)(void))find("libzstd.so.1", "ZSTD_createDCtx"))();
}

enum contender {
    CODEC,
    PORTABLE,
    LZ4,
    ZSTD,
    CONTENDERS,
};

static size_t compress(enum contender contender, const void *page, void *out)
{
    if (contender == LZ4)
        return (size_t)lz4_compress(page, out, (int)PAGE_BYTES, (int)CAPACITY);
    if (contender == ZSTD) {
        const size_t size = zstd_compress(zstd_compressor, out, PAGE_BYTES, page, PAGE_BYTES, 1);
        return size <= CAPACITY ? size : 0;
    }
    return codec_compress(page, out, CAPACITY, &scratch);
}

static bool expand(enum contender contender, const void *in, size_t size)
{
    if (contender == LZ4)
        return lz4_expand(in, expanded, (int)size, (int)PAGE_BYTES) == (int)PAGE_BYTES;
    if (contender == ZSTD)
        return zstd_expand(zstd_expander, expanded, PAGE_BYTES, in, size) == PAGE_BYTES;
    return codec_expand(in, (uint32_t)size, expanded, &scratch);
}

struct result {
    double ratio, compress_us, expand_us;
};

/* Returns how many pages had been compressed. */
static size_t expand_all(enum contender contender, size_t count, bool compare)
{
    size_t done = 0;
    for (size_t i = 0, at = 0; i < count; at += sizes[i++]) {
        if (!sizes[i])
            continue;
        CHECK(expand(contender, packed + at, sizes[i]));
        CHECK(!compare || memcmp(expanded, pages + i * PAGE_BYTES, PAGE_BYTES) == 0);
        done++;
    }
    return done;
}

static struct result measure(enum contender contender, size_t count)
{
    use_portable_codec(contender == PORTABLE);
    size_t stored = 0;
    const double start = seconds_now();
    for (size_t i = 0, at = 0; i < count; at += sizes[i++]) {
        sizes[i] = compress(contender, pages + i * PAGE_BYTES, packed + at);
        stored += sizes[i] ? sizes[i] : PAGE_BYTES;
    }
    const double middle = seconds_now();
    const size_t done = expand_all(contender, count, false);
    return (struct result){(double)(count * PAGE_BYTES) / (double)stored,
                           (middle - start) * 1e6 / (double)count,
                           done ? (seconds_now() - middle) * 1e6 / (double)done : 0};
}

static double least(double a, double b)
{
    return a < b ? a : b;
}

static void print_row(const char *name, const struct result *results)
{
    printf("| %.*s | %.2f | %.2f | %.2f |", (int)strcspn(name, "."), name, results[CODEC].ratio,
           results[LZ4].ratio, results[ZSTD].ratio);
    for (enum contender contender = 0; contender < CONTENDERS; contender++)
        printf(" %.1f / %.1f |", results[contender].compress_us, results[contender].expand_us);
    putchar('\n');
}

static void run_row(const char *name, size_t count, struct result *results)
{
    /* They take turns, so that a slow spell of the machine falls on all of them. */
    for (int round = 0; round < ROUNDS; round++) {
        for (enum contender contender = 0; contender < CONTENDERS; contender++) {
            struct result result = measure(contender, count);
            if (round == 0) {
                expand_all(contender, count, true);
            } else {
                result.compress_us = least(result.compress_us, results[contender].compress_us);
                result.expand_us = least(result.expand_us, results[contender].expand_us);
            }
            results[contender] = result;
        }
    }
    print_row(name, results);
}

static size_t read_pages(const char *path)
{
    FILE *const file = fopen(path, "rb");
    if (!file)
        FAIL("%s: %s", path, strerror(errno));
    const size_t count = fread(pages, PAGE_BYTES, MAX_PAGES, file);
    fclose(file);
    if (!count)
        FAIL("%s holds no whole page", path);
    return count;
}

int main(int argc, char **argv)
{
    if (argc < 2)
        FAIL("usage: codec_bench FILE...");
    load_libraries();
    puts("| Pages | Ratio | LZ4 | zstd | µs | Portable µs | LZ4 µs | zstd µs |\n"
         "|---|--:|--:|--:|--:|--:|--:|--:|");
    struct result results[CONTENDERS], mean[CONTENDERS] = {{0}};
    const double share = 1.0 / (argc - 1);
    for (int i = 1; i < argc; i++) {
        run_row(basename(argv[i]), read_pages(argv[i]), results);
        for (enum contender contender = 0; contender < CONTENDERS; contender++) {
            mean[contender].ratio += share / results[contender].ratio;
            mean[contender].compress_us += share * results[contender].compress_us;
            mean[contender].expand_us += share * results[contender].expand_us;
        }
    }
    for (enum contender contender = 0; contender < CONTENDERS; contender++)
        mean[contender].ratio = 1 / mean[contender].ratio;
    print_row("all together", mean);
    fill(pages, MAX_PAGES * PAGE_BYTES, 1);
    run_row("random bytes", MAX_PAGES, results);
    return 0;
}
