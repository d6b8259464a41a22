#include "base/parse.h"

#include <string.h>

#include "os/os.h"

struct unit {
    const char *name;
    uint64_t factor;
};

static char lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Pasted text brings no-break spaces, and a value that was read from a file a byte-order mark. */
static size_t space_at(const char *text)
{
    static const char *const invisible[] = {"\xc2\xa0", "\xe2\x80\xaf", "\xef\xbb\xbf"};
    for (size_t i = 0; i < COUNT_OF(invisible); i++) {
        if (strncmp(text, invisible[i], strlen(invisible[i])) == 0)
            return strlen(invisible[i]);
    }
    return *text == ' ' || (*text >= '\t' && *text <= '\r');
}

static const char *skip_spaces(const char *text)
{
    while (space_at(text))
        text += space_at(text);
    return text;
}

static bool too_long(const char *text)
{
    return strnlen(text, PARSE_MAX_LENGTH + 1) > PARSE_MAX_LENGTH;
}

uint64_t parse_digits(const char *text)
{
    uint64_t value = 0;
    for (; text && *text >= '0' && *text <= '9'; text++)
        value = value * 10 + (uint64_t)(*text - '0');
    return value;
}

uint64_t parse_field(const char *text, int spaces)
{
    for (; text && spaces > 0; spaces--)
        text = *text ? strchr(text + 1, ' ') : NULL;
    return text ? parse_digits(text + 1) : 0;
}

bool parse_is_word(const char *text, const char *word)
{
    if (too_long(text))
        return false;
    for (text = skip_spaces(text); *word; text++, word++)
        if (lower(*text) != *word)
            return false;
    return *skip_spaces(text) == '\0';
}

/* The value is digits / divisor. */
struct decimal {
    unsigned __int128 digits;
    uint64_t divisor;
};

/* Returns what follows the number, or NULL. Decimals past the sixth are dropped, which keeps the
 * arithmetic within 128 bits. */
static const char *read_decimal(const char *text, struct decimal *number)
{
    *number = (struct decimal){0, 1};
    if (too_long(text))
        return NULL;
    text = skip_spaces(text);
    if (!is_digit(text[text[0] == '.']))
        return NULL;
    for (; is_digit(*text); text++) {
        number->digits = number->digits * 10 + (unsigned)(*text - '0');
        if (number->digits > PARSE_MAX_VALUE)
            return NULL;
    }
    if (text[0] != '.' || !is_digit(text[1]))
        return text;
    for (text++; is_digit(*text); text++) {
        if (number->divisor < 1000000) {
            number->digits = number->digits * 10 + (unsigned)(*text - '0');
            number->divisor *= 10;
        }
    }
    return text;
}

/* A fraction of the smallest unit is a mistake, such as "1.5" for "1.5G". */
static bool multiply(const struct decimal *number, uint64_t factor, uint64_t *result)
{
    if (factor == 0 || (factor == 1 && number->divisor != 1))
        return false;
    const unsigned __int128 value = number->digits * factor / number->divisor;
    if (value > PARSE_MAX_VALUE)
        return false;
    *result = (uint64_t)value;
    return true;
}

/* The factor of the unit that `text` names in a list that ends with an empty row, or 0. */
static uint64_t find_unit(const char *text, const struct unit *units)
{
    while (units->name && !parse_is_word(text, units->name))
        units++;
    return units->factor;
}

static bool parse_with_units(const char *text, const struct unit *units, uint64_t *result)
{
    struct decimal number;
    const char *const rest = read_decimal(text, &number);
    return rest && multiply(&number, find_unit(rest, units), result);
}

#define SPELLINGS(letter, bits)                                                                    \
    {letter, 1UL << (bits)}, {letter "b", 1UL << (bits)}, {letter "i", 1UL << (bits)},             \
        {letter "ib", 1UL << (bits)},

bool parse_size(const char *text, uint64_t *bytes)
{
    static const struct unit units[] = {{"", 1},
                                        {"b", 1},
                                        {"bytes", 1},
                                        SPELLINGS("k", 10) SPELLINGS("m", 20) SPELLINGS("g", 30)
                                            SPELLINGS("t", 40){0}};
    return parse_with_units(text, units, bytes);
}

bool parse_duration(const char *text, uint64_t *ns)
{
    static const struct unit units[] = {{"ns", 1},
                                        {"us", 1000},
                                        {"ms", 1000000},
                                        {"", 1000000000},
                                        {"s", 1000000000},
                                        {"m", 60000000000},
                                        {"min", 60000000000},
                                        {"h", 3600000000000},
                                        {0}};
    return parse_with_units(text, units, ns);
}

bool parse_count(const char *text, uint64_t *count)
{
    static const struct unit units[] = {{"", 1}, {0}};
    return parse_with_units(text, units, count);
}

bool parse_percent(const char *text, uint64_t *percent)
{
    static const struct unit units[] = {{"%", 1}, {0}};
    uint64_t value = 0;
    if (!parse_with_units(text, units, &value) || value < 1 || value > 100)
        return false;
    *percent = value;
    return true;
}

/* Insertions, deletions, changes and swaps of neighbours that turn `a` into `b`. */
static size_t edit_distance(const char *a, const char *b)
{
    uint8_t rows[3][PARSE_MAX_LENGTH + 1] = {{0}};
    const size_t height = strlen(a), width = strlen(b);
    for (size_t i = 0; i <= height; i++) {
        uint8_t *const row = rows[i % 3];
        const uint8_t *const above = rows[(i + 2) % 3], *const two_above = rows[(i + 1) % 3];
        for (size_t j = 0; j <= width; j++) {
            int cost = (int)(i + j);
            if (i > 0 && j > 0)
                cost = MIN(MIN(above[j], row[j - 1]) + 1,
                           above[j - 1] + (lower(a[i - 1]) != lower(b[j - 1])));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                cost = MIN(cost, two_above[j - 2] + 1);
            row[j] = (uint8_t)cost;
        }
    }
    return rows[height % 3][width];
}

void parse_suggest(struct suggestion *suggestion, const char *candidate)
{
    if (too_long(suggestion->typed) || too_long(candidate))
        return;
    const size_t length = strlen(suggestion->typed);
    const bool abbreviates = length >= 3 && strncmp(candidate, suggestion->typed, length) == 0;
    const size_t distance = abbreviates ? 1 : edit_distance(suggestion->typed, candidate);
    if (distance <= (length > 4 ? 2U : 1U) &&
        (!suggestion->best || distance < suggestion->distance)) {
        suggestion->best = candidate;
        suggestion->distance = distance;
    }
}
