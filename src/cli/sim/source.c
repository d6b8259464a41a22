#include "cli/sim/source.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/common/cli.h"
#include "cli/sim/progress.h"
#include "os/os.h"

#define END_OF_TEXT UINT32_MAX
#define DOS_END_OF_FILE 0x1a

bool source_refill(struct source *source)
{
    source->passed += source->end;
    source->at = 0;
    source->end =
        source->error ? 0 : fread(source->buffer, 1, sizeof source->buffer, source->stream);
    if (!source->error && ferror(source->stream))
        source->error = errno ? errno : EIO;
    progress_advance(source->end);
    return source->end > 0;
}

bool source_starts_with(struct source *source, const char *prefix, size_t length)
{
    return (source->end > 0 || source_refill(source)) && source->end >= length &&
           memcmp(source->buffer, prefix, length) == 0;
}

void lines_open(struct lines *lines, struct source *source)
{
    static const struct {
        const char *mark;
        size_t length;
        unsigned unit_bytes;
        bool big_endian;
    } encodings[] = {
        {"\xef\xbb\xbf", 3, 1, false}, {"\xff\xfe\0\0", 4, 4, false}, {"\0\0\xfe\xff", 4, 4, true},
        {"\xff\xfe", 2, 2, false},     {"\xfe\xff", 2, 2, true},
    };
    *lines = (struct lines){.source = source, .unit_bytes = 1};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        if (source_starts_with(source, encodings[i].mark, encodings[i].length)) {
            source->at = encodings[i].length;
            lines->unit_bytes = encodings[i].unit_bytes;
            lines->big_endian = encodings[i].big_endian;
            return;
        }
    }
    /* UTF-16 without a mark: half of its first character is zero. */
    if (source->end >= 2 && (source->buffer[0] == 0) != (source->buffer[1] == 0)) {
        lines->unit_bytes = 2;
        lines->big_endian = source->buffer[0] == 0;
    }
}

static uint32_t next_unit(struct lines *lines)
{
    uint32_t unit = 0;
    for (unsigned i = 0; i < lines->unit_bytes; i++) {
        const int byte = source_byte(lines->source);
        if (byte == EOF) {
            if (i > 0)
                lines->problem = "the file ends in the middle of a character";
            return END_OF_TEXT;
        }
        unit = lines->big_endian ? unit << 8 | (uint32_t)byte : unit | (uint32_t)byte << 8 * i;
    }
    return MIN(unit, END_OF_TEXT - 1);
}

static void put(struct lines *lines, uint32_t byte)
{
    if (lines->length == lines->room) {
        lines->room = MAX(2 * lines->room, 256);
        lines->text = cli_realloc(lines->text, lines->room, 1);
    }
    lines->text[lines->length++] = (char)byte;
}

/* What lies beyond the basic plane can only be part of a title, so it need not survive. */
static void put_unit(struct lines *lines, uint32_t unit)
{
    if (unit < 0x80 || lines->unit_bytes == 1) {
        put(lines, unit);
    } else if (unit < 0x800) {
        put(lines, 0xc0 | unit >> 6);
        put(lines, 0x80 | (unit & 0x3f));
    } else if (unit < 0xd800 || (unit >= 0xe000 && unit <= 0xffff)) {
        put(lines, 0xe0 | unit >> 12);
        put(lines, 0x80 | (unit >> 6 & 0x3f));
        put(lines, 0x80 | (unit & 0x3f));
    } else {
        put(lines, '?');
    }
}

/* Most text needs no decoding, and is copied a stretch at a time. */
static void put_plain_bytes(struct lines *lines)
{
    struct source *const source = lines->source;
    const unsigned char *const from = source->buffer + source->at;
    char *const to = lines->text + lines->length;
    const size_t most = MIN(source->end - source->at, lines->room - lines->length);
    size_t count = 0;
    for (; count < most && from[count] >= ' '; count++)
        to[count] = (char)from[count];
    source->at += count;
    lines->length += count;
}

static bool append_line(struct lines *lines)
{
    lines->number++;
    uint32_t unit = next_unit(lines);
    if (unit == '\n' && lines->after_return)
        unit = next_unit(lines);
    if (unit == END_OF_TEXT)
        return false;
    for (; unit != END_OF_TEXT && unit != '\n' && unit != '\r'; unit = next_unit(lines)) {
        if (unit == 0)
            lines->problem = "binary data, neither a trace nor text; is the file compressed?";
        else if (lines->length >= MAX_LINE_BYTES)
            lines->problem = "longer than the limit of 256 MiB";
        if (lines->problem)
            return false;
        put_unit(lines, unit == DOS_END_OF_FILE ? ' ' : unit);
        if (lines->unit_bytes == 1)
            put_plain_bytes(lines);
    }
    lines->after_return = unit == '\r';
    put(lines, 0);
    return !lines->problem;
}

bool lines_next(struct lines *lines)
{
    lines->length = 0;
    return append_line(lines);
}

bool lines_extend(struct lines *lines)
{
    lines->text[lines->length - 1] = ' ';
    return append_line(lines);
}

void lines_close(struct lines *lines)
{
    free(lines->text);
}
