/* Reads page numbers from text: a plain list, or one column of a table. Where a file could be
 * either, it stops and says so rather than guess. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/parse.h"
#include "cli/common/cli.h"
#include "cli/sim/fields.h"
#include "cli/sim/readers.h"
#include "os/os.h"

#define MAX_TITLE_ROWS 4
#define MAX_ROW_LINES 100
#define SAFE_DIGITS 19 /* cannot overflow */
#define DELAY 256
#define QUOTED_BYTES 60

static const char delimiters[] = {'\t', ';', ',', '|', ANY_DELIMITER};
static const char *const usual_columns[] = {"page", "lbn", "lba", "block"};

struct reader {
    struct references *references;
    struct lines lines;
    struct {
        uint64_t page;
        enum use use;
    } delayed[DELAY];
    uint64_t parsed, added;
    char *title; /* the last row before the numbers */
    uint64_t title_line;
    unsigned titles;
    size_t title_words; /* 0 once a row has had another number of fields */
    enum {
        HEADING,
        LIST,
        TABLE,
    } part;
    char delimiter;
    size_t column;
    uint64_t rows, grouped_line; /* the first that looks like 1,234,567 */
    bool ungrouped;              /* some row has several numbers and does not */
};

static bool reject(const struct reader *reader, struct field field, const char *cause)
{
    return references_fail(reader->references, "line %" PRIu64 ": '%.*s' %s", reader->lines.number,
                           (int)MIN(field.length, QUOTED_BYTES), field.start, cause);
}

/* Looking a page up is mostly waiting for memory, so many lookups are started together. */
static bool add_delayed(struct reader *reader)
{
    const size_t count = reader->parsed - reader->added;
    reader->added = reader->parsed;
    for (size_t i = 0; i < count; i++)
        references_prefetch(reader->references, reader->delayed[i].page);
    for (size_t i = 0; i < count; i++) {
        if (!references_add(reader->references, reader->delayed[i].page, reader->delayed[i].use))
            return false;
    }
    return true;
}

static bool add_page(struct reader *reader, uint64_t page, enum use use)
{
    const size_t at = reader->parsed++ % DELAY;
    reader->delayed[at].page = page;
    reader->delayed[at].use = use;
    return at + 1 < DELAY || add_delayed(reader);
}

static bool add(struct reader *reader, struct field field)
{
    uint64_t page = 0;
    enum use use = USE_READ;
    const char *const cause = field_parse(field, &page, &use);
    return cause ? reject(reader, field, cause) : add_page(reader, page, use);
}

static bool looks_grouped(const char *line)
{
    line += strspn(line, " \t");
    const size_t head = strspn(line, "0123456789");
    const char *at = line + head;
    while (*at == ',' && strspn(at + 1, "0123456789") == 3)
        at += 4;
    return head >= 1 && head <= 3 && at > line + head && !at[strspn(at, " \t")];
}

/* Takes short decimal numbers with a space or a comma after them, which is all that most lists
 * hold, and leaves the cursor at the first thing that needs a closer look. */
static bool read_plain_numbers(struct reader *reader, const char **cursor)
{
    for (const char *at = *cursor;; *cursor = at) {
        uint64_t page = 0;
        const char *const start = at;
        for (; *at >= '0' && *at <= '9' && at - start < SAFE_DIGITS; at++)
            page = 10 * page + (uint64_t)(*at - '0');
        if (at == start || (*at && *at != ' ' && *at != ','))
            return true;
        if (!add_page(reader, page, USE_READ))
            return false;
        while (*at == ' ' || *at == ',')
            at++;
    }
}

static bool read_list_row(struct reader *reader, const char *line)
{
    const uint64_t before = reader->parsed;
    const char *cursor = line;
    if (!read_plain_numbers(reader, &cursor))
        return false;
    for (struct field field; cursor && *cursor && fields_next(&cursor, ANY_DELIMITER, &field);) {
        if (field.length > 0 && !add(reader, field))
            return false;
    }
    const uint64_t count = reader->parsed - before;
    reader->rows += count > 0;
    if (count > 0 && count != reader->title_words)
        reader->title_words = 0;
    if (count > 1 && !looks_grouped(line))
        reader->ungrouped = true;
    else if (count > 1 && !reader->grouped_line)
        reader->grouped_line = reader->lines.number;
    return true;
}

/* A quoted cell may hold line breaks. A stray quote must not swallow the rows below it. */
static bool complete_row(struct reader *reader)
{
    struct lines *const lines = &reader->lines;
    const uint64_t first = lines->number;
    for (size_t index;
         (index = fields_find_unclosed(lines->text, reader->delimiter)) != SIZE_MAX;) {
        struct field field;
        if (lines->number - first == MAX_ROW_LINES || !lines_extend(lines) ||
            !fields_get(lines->text, reader->delimiter, index, &field) ||
            !(field.quoted || field.unclosed))
            return references_fail(reader->references,
                                   "line %" PRIu64 ": column %zu has no closing quote", first,
                                   index + 1);
    }
    return true;
}

static bool read_table_row(struct reader *reader)
{
    if (!complete_row(reader))
        return false;
    const char *const line = reader->lines.text;
    struct field field;
    if (fields_get(line, reader->delimiter, 0, &field) && field_is(field, "total"))
        return reject(reader, field, "starts a row of sums, not a reference; take it out");
    if (!fields_get(line, reader->delimiter, reader->column, &field) || field.length == 0)
        return references_fail(reader->references, "line %" PRIu64 ": column %zu is empty",
                               reader->lines.number, reader->column + 1);
    return add(reader, field);
}

static bool start_table(struct reader *reader, char delimiter, size_t column)
{
    if (column == SIZE_MAX)
        return false;
    reader->part = TABLE;
    reader->delimiter = delimiter;
    reader->column = column;
    return true;
}

/* The likeliest one in a row. */
static char delimiter_of(const char *line)
{
    size_t i = 0;
    while (delimiters[i] != ANY_DELIMITER && fields_count(line, delimiters[i]) < 2)
        i++;
    return delimiters[i];
}

static bool is_title(const char *line)
{
    size_t numbers = 0, words = 0;
    bool starts_with_word = false;
    for (struct field field; fields_next(&line, ANY_DELIMITER, &field);) {
        if (field.length > 0 && numbers + words == 0)
            starts_with_word = !field_is_numeric(field);
        numbers += field_is_numeric(field);
        words += field.length > 0 && !field_is_numeric(field);
    }
    /* "Pages: 1 2 3" is not skipped in silence. */
    return starts_with_word ? numbers <= words : words > numbers + 1;
}

static bool keep_title(struct reader *reader, const char *line)
{
    if (reader->titles++ == MAX_TITLE_ROWS)
        return false;
    free(reader->title);
    reader->title = cli_format("%s", line);
    reader->title_line = reader->lines.number;
    return true;
}

/* Whether the last title is a header with a column of a usual name, and `line` a row under it. */
static bool start_usual_table(struct reader *reader, const char *line)
{
    const char delimiter = delimiter_of(reader->title);
    if (delimiter == ANY_DELIMITER || fields_count(line, delimiter) < 2)
        return false;
    for (size_t i = 0; i < COUNT_OF(usual_columns); i++) {
        if (start_table(reader, delimiter, fields_find(reader->title, delimiter, usual_columns[i])))
            return true;
    }
    return false;
}

static bool heads_a_table(const struct reader *reader)
{
    return references_fail(reader->references,
                           "line %" PRIu64 ": '%.*s' heads a table; choose with --column NAME, or "
                           "start the line with # if it is only a title",
                           reader->title_line, QUOTED_BYTES, reader->title);
}

/* A lone word names the numbers below it, so what follows is no title unless it is a header. */
static bool may_be_another_title(const struct reader *reader, const char *line)
{
    bool is_header = delimiter_of(line) != ANY_DELIMITER;
    for (size_t i = 0; i < COUNT_OF(usual_columns); i++)
        is_header |= fields_find(line, ',', usual_columns[i]) == 0;
    return is_header || fields_count(reader->title, ANY_DELIMITER) > 1;
}

static bool read_heading(struct reader *reader, const char *line)
{
    if (reader->title && start_usual_table(reader, line))
        return read_table_row(reader);
    if (reader->title) {
        const char delimiter = delimiter_of(reader->title);
        reader->title_words = fields_count(reader->title, delimiter);
        if (delimiter != ANY_DELIMITER && reader->title_words == fields_count(line, delimiter))
            return heads_a_table(reader);
    }
    if (is_title(line) && (!reader->title || may_be_another_title(reader, line)) &&
        keep_title(reader, line))
        return true;
    reader->part = LIST;
    return read_list_row(reader, line);
}

static bool no_such_column(const struct reader *reader, const char *column)
{
    return references_fail(
        reader->references, "line %" PRIu64 ": no column is called '%.*s' in '%.*s'",
        reader->title_line, QUOTED_BYTES, column, 2 * QUOTED_BYTES, reader->title);
}

static bool seek_named_column(struct reader *reader, const char *line, const char *column)
{
    const char delimiter = delimiter_of(line);
    if (fields_count(line, ',') == 1 && delimiter == ANY_DELIMITER &&
        start_table(reader, ',', fields_find(line, ',', column)))
        return true;
    /* A title may mention the column too, so blanks separate names only if numbers come next. */
    if (delimiter != ANY_DELIMITER &&
        start_table(reader, delimiter, fields_find(line, delimiter, column)))
        return true;
    if (!reader->title || is_title(line))
        return keep_title(reader, line) || no_such_column(reader, column);
    if (start_table(reader, ANY_DELIMITER, fields_find(reader->title, ANY_DELIMITER, column)))
        return read_table_row(reader);
    return no_such_column(reader, column);
}

static bool seek_numbered_column(struct reader *reader, const char *line, size_t index)
{
    struct field field;
    const char delimiter = delimiter_of(line);
    const bool numeric = fields_get(line, delimiter, index, &field) && field_is_numeric(field);
    if (!numeric && is_title(line) && keep_title(reader, line))
        return true;
    start_table(reader, delimiter, index);
    return read_table_row(reader);
}

/* A spreadsheet's error, such as #REF!, stands where a number should. */
static bool starts_comment(const char *at)
{
    static const char *const errors[] = {"#N/A",   "#REF!", "#DIV/0!", "#VALUE!",
                                         "#NAME?", "#NUM!", "#NULL!"};
    if (*at != '#')
        return (at[0] == '/' && at[1] == '/') || (*at == '`' && strspn(at, "`") >= 3);
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        if (strncmp(at, errors[i], strlen(errors[i])) == 0)
            return false;
    }
    return true;
}

/* In a table, '#' and "//" may be part of another column. */
static void cut_comment(char *line, bool whole_line_only)
{
    char *at = whole_line_only ? line + strspn(line, " \t") : line;
    for (; (*at >= '0' && *at <= '9') || !starts_comment(at); at++) {
        if (!*at || whole_line_only)
            return;
    }
    *at = '\0';
}

static bool read_line(struct reader *reader, const char *column)
{
    char *const line = reader->lines.text;
    uint64_t position = 0;
    cut_comment(line, reader->part == TABLE || column);
    if (reader->part == LIST)
        return read_list_row(reader, line);
    /* Excel starts a file with "sep=;" to name its delimiter. */
    if (fields_count(line, ANY_DELIMITER) == 0 || strncmp(line, "sep=", 4) == 0)
        return true;
    if (reader->part == TABLE)
        return read_table_row(reader);
    if (!column)
        return read_heading(reader, line);
    if (parse_count(column, &position) && position > 0)
        return seek_numbered_column(reader, line, position - 1);
    return seek_named_column(reader, line, column);
}

static bool check_whole(const struct reader *reader, const char *column)
{
    struct references *const references = reader->references;
    if (reader->lines.problem)
        return references_fail(references, "line %" PRIu64 ": %s", reader->lines.number,
                               reader->lines.problem);
    if (reader->grouped_line && !reader->ungrouped && reader->rows > 1)
        return references_fail(references,
                               "line %" PRIu64 ": do the commas separate pages or thousands? "
                               "Put a space after each, or take them out",
                               reader->grouped_line);
    if (reader->title_words > 1 && reader->rows > 1)
        return heads_a_table(reader);
    if (references->length > 0)
        return true;
    if (reader->title && column && reader->part == HEADING)
        return no_such_column(reader, column);
    if (reader->title)
        return references_fail(references,
                               "line %" PRIu64 ": '%.*s' is not a page number, and none follows",
                               reader->title_line, QUOTED_BYTES, reader->title);
    return references_fail(references, "there are no references");
}

bool reference_string_read(struct references *references, struct source *source, const char *column)
{
    struct reader reader = {.references = references};
    bool good = true;
    lines_open(&reader.lines, source);
    while (good && lines_next(&reader.lines))
        good = read_line(&reader, column);
    good = good && add_delayed(&reader) && check_whole(&reader, column);
    lines_close(&reader.lines);
    free(reader.title);
    return good;
}
