/* Reads what USERSWAP_TRACE wrote. */
#include <inttypes.h>
#include <string.h>

#include "cli/common/cli.h"
#include "cli/sim/readers.h"
#include "os/os.h"

/* Far above any real gauge, and low enough that no arithmetic on one overflows. */
#define GAUGE_LIMIT (UINT64_C(1) << 50)

struct reader {
    struct references *references;
    struct recording *recording;
    struct source *source;
    uint64_t record_offset;
    uint64_t next_page;
    struct moment now;
    size_t moment_room;
    bool has_image, cut_short;
};

static bool damaged(const struct reader *reader, const char *cause)
{
    return references_fail(reader->references, "the trace is damaged at byte %" PRIu64 ": %s",
                           reader->record_offset, cause);
}

static bool read_byte(struct reader *reader, uint8_t *byte)
{
    const int next = source_byte(reader->source);
    *byte = (uint8_t)next;
    reader->cut_short = next == EOF;
    return next != EOF;
}

static bool read_number(struct reader *reader, uint64_t limit, uint64_t *number)
{
    *number = 0;
    for (unsigned shift = 0; shift < 63; shift += 7) {
        uint8_t byte;
        if (!read_byte(reader, &byte))
            return false;
        *number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80 && *number <= limit)
            return true;
        if (byte < 0x80)
            break;
    }
    return damaged(reader, "a number is out of range");
}

static bool read_name(struct reader *reader, char name[TRACE_NAME_BYTES])
{
    uint64_t length;
    if (!read_number(reader, TRACE_NAME_BYTES - 1, &length))
        return false;
    memset(name, 0, TRACE_NAME_BYTES);
    for (uint64_t i = 0; i < length; i++) {
        if (!read_byte(reader, (uint8_t *)&name[i]))
            return false;
    }
    text_make_printable(name);
    return true;
}

static bool read_page_size(struct reader *reader)
{
    uint64_t bytes = TRACE_USUAL_PAGE_BYTES;
    if (reader->recording->version >= 3 && !read_number(reader, TRACE_LARGEST_PAGE_BYTES, &bytes))
        return false;
    if (bytes < TRACE_USUAL_PAGE_BYTES || (bytes & (bytes - 1)) != 0)
        return damaged(reader, "no page has that size");
    if (reader->has_image && bytes != reader->references->page_bytes)
        return damaged(reader, "the size of a page changes");
    reader->references->page_bytes = bytes;
    return true;
}

static bool read_image(struct reader *reader)
{
    struct recording *const recording = reader->recording;
    uint64_t fast;
    if (!read_number(reader, UINT64_C(1) << 57, &recording->base_address) ||
        !read_number(reader, 1, &fast) || !read_name(reader, recording->program) ||
        !read_name(reader, recording->engine) || !read_name(reader, recording->policy) ||
        !read_page_size(reader))
        return false;
    recording->fast = fast;
    recording->finished = false;
    reader->has_image = true;
    reader->next_page = 0;
    return references_free_all(reader->references);
}

static void add_moment(struct reader *reader)
{
    struct recording *const recording = reader->recording;
    if (recording->moment_count == reader->moment_room) {
        reader->moment_room = MAX(2 * reader->moment_room, 64);
        recording->moments =
            cli_realloc(recording->moments, reader->moment_room, sizeof reader->now);
    }
    reader->now.position = reader->references->length;
    reader->now.live_pages = reader->references->live;
    reader->now.faults = recording->faults;
    recording->moments[recording->moment_count++] = reader->now;
}

static bool read_sample(struct reader *reader)
{
    uint64_t gauges[TRACE_GAUGES];
    for (size_t i = 0; i < TRACE_GAUGES; i++) {
        if (!read_number(reader, GAUGE_LIMIT, &gauges[i]))
            return false;
    }
    struct recording *const recording = reader->recording;
    reader->now.time_us += gauges[TRACE_ELAPSED_US];
    recording->stalled_us += gauges[TRACE_STALLED_US];
    if (reader->now.time_us > GAUGE_LIMIT || recording->stalled_us > GAUGE_LIMIT)
        return damaged(reader, "the time is out of range");
    reader->now.resident_pages = MIN(gauges[TRACE_RESIDENT_PAGES], TRACE_PAGE_LIMIT);
    reader->now.lorm_pages = MIN(gauges[TRACE_LORM_PAGES], TRACE_PAGE_LIMIT);
    reader->now.working_pages = MIN(gauges[TRACE_WORKING_PAGES], TRACE_PAGE_LIMIT);
    recording->lorm_pages = MAX(recording->lorm_pages, reader->now.lorm_pages);
    add_moment(reader);
    return true;
}

static bool read_store(struct reader *reader)
{
    uint64_t *const totals = reader->recording->store, next[TRACE_STORE_FIGURES];
    for (size_t i = 0; i < TRACE_STORE_FIGURES; i++) {
        const bool adds = i < TRACE_FIRST_PEAK;
        uint64_t figure;
        if (!read_number(reader, GAUGE_LIMIT - (adds ? totals[i] : 0), &figure))
            return false;
        next[i] = adds ? totals[i] + figure : MAX(totals[i], figure);
    }
    memcpy(totals, next, sizeof next); /* half a record would skew the ratio */
    return true;
}

static bool read_run(struct reader *reader, uint64_t *first, uint64_t *count)
{
    uint64_t zigzag;
    if (!read_number(reader, 2 * TRACE_PAGE_LIMIT, &zigzag) ||
        !read_number(reader, TRACE_MAX_RUN, count))
        return false;
    *first = zigzag % 2 ? reader->next_page - (zigzag + 1) / 2 : reader->next_page + zigzag / 2;
    if (*count == 0 || *first > TRACE_PAGE_LIMIT - *count)
        return damaged(reader, "a run of pages is out of range");
    reader->next_page = *first + *count;
    return true;
}

static bool read_uses(struct reader *reader, enum use use, bool loaded)
{
    uint64_t first, count;
    if (!read_run(reader, &first, &count))
        return false;
    reader->references->run = (uint16_t)count;
    for (uint64_t i = 0; i < count; i++) {
        if (!references_add(reader->references, first + i, use))
            return false;
    }
    reader->recording->faults += loaded;
    reader->recording->pages_loaded += loaded ? count : 0;
    return true;
}

static bool read_move(struct reader *reader)
{
    uint64_t first, count, target;
    if (!read_run(reader, &first, &count) ||
        !read_number(reader, TRACE_PAGE_LIMIT - count, &target))
        return false;
    for (uint64_t i = 0; i < count; i++) {
        if (!references_move(reader->references, first + i, target + i))
            return false;
    }
    return true;
}

static bool read_record(struct reader *reader, uint8_t kind)
{
    if (!reader->has_image && kind != TRACE_IMAGE)
        return damaged(reader, "it does not start with a program");
    switch (kind) {
    case TRACE_IMAGE:
        return read_image(reader);
    case TRACE_SAMPLE:
        return read_sample(reader);
    case TRACE_LOAD:
    case TRACE_TOUCH:
        return read_uses(reader, USE_READ, kind == TRACE_LOAD);
    case TRACE_LOAD_DIRTY:
    case TRACE_DIRTY:
        return read_uses(reader, USE_WRITE, kind == TRACE_LOAD_DIRTY);
    case TRACE_FREE:
        return read_uses(reader, USE_FREE, false);
    case TRACE_MOVE:
        return read_move(reader);
    case TRACE_END:
        reader->recording->finished = true;
        return true;
    case TRACE_STORE:
        if (reader->recording->version >= 2)
            return read_store(reader);
        break;
    default:
        break;
    }
    return damaged(reader, "an unknown kind of record");
}

static bool read_header(struct reader *reader)
{
    struct trace_header header;
    for (size_t i = 0; i < sizeof header; i++) {
        if (!read_byte(reader, (uint8_t *)&header + i))
            return damaged(reader, "the header is cut short");
    }
    if (memcmp(header.magic, TRACE_MAGIC, TRACE_MAGIC_BYTES) != 0)
        return damaged(reader, "its line ends were converted; copy it in binary mode");
    if (header.version == 0)
        return damaged(reader, "its version is 0");
    if (header.version > TRACE_VERSION)
        return references_fail(
            reader->references,
            "the trace has version %u, and this userswap reads versions 1 to %d; "
            "use a newer userswap",
            header.version, TRACE_VERSION);
    reader->recording->version = header.version;
    reader->recording->pid = header.pid;
    return true;
}

/* A power cut can leave a file longer than what was written to it. */
static bool skip_zeros(struct reader *reader)
{
    for (uint8_t byte; read_byte(reader, &byte);) {
        if (byte != 0)
            return damaged(reader, "a gap of zeros");
    }
    return true;
}

bool recorded_read(struct references *references, struct source *source)
{
    struct reader reader = {references, &references->recording, .source = source};
    references->recorded = true;
    if (!read_header(&reader))
        return false;
    for (uint8_t kind; !reader.cut_short && read_byte(&reader, &kind);) {
        reader.record_offset = source_offset(source) - 1;
        if (!(kind ? read_record(&reader, kind) : skip_zeros(&reader)) && !reader.cut_short)
            return false;
    }
    add_moment(&reader);
    return references->accesses > 0 ||
           references_fail(references,
                           "the trace holds no faults: the program used no paged memory");
}
