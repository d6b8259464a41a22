#include "base/text.h"

#include <string.h>

struct text text_in(char *buffer, size_t size)
{
    if (size > 0)
        buffer[0] = '\0';
    return (struct text){.data = buffer, .size = size};
}

void text_add_char(struct text *text, char c)
{
    if (text->length + 1 >= text->size) {
        text->truncated = true;
        return;
    }
    text->data[text->length++] = c;
    text->data[text->length] = '\0';
}

/* What stands between a '%' and its letter. */
struct conversion {
    size_t width, precision;
    bool left, zeros, is_long;
};

static void add_padded(struct text *text, const struct conversion *how, const char *string,
                       size_t length)
{
    for (size_t i = length; !how->left && i < how->width; i++)
        text_add_char(text, how->zeros ? '0' : ' ');
    for (size_t i = 0; i < length; i++)
        text_add_char(text, string[i]);
    for (size_t i = length; how->left && i < how->width; i++)
        text_add_char(text, ' ');
}

static void add_number(struct text *text, const struct conversion *how, const char *prefix,
                       uint64_t value, unsigned base)
{
    char digits[24];
    size_t start = sizeof digits;
    do {
        digits[--start] = "0123456789abcdef"[value % base];
        value /= base;
    } while (value != 0);
    for (size_t i = strlen(prefix); i > 0; i--)
        digits[--start] = prefix[i - 1];
    add_padded(text, how, digits + start, sizeof digits - start);
}

static size_t read_count(const char **format, va_list *arguments)
{
    if (**format == '*') {
        ++*format;
        return (size_t)va_arg(*arguments, int);
    }
    size_t count = 0;
    for (; **format >= '0' && **format <= '9'; ++*format)
        count = count * 10 + (size_t)(**format - '0');
    return count;
}

static bool skip(const char **format, char c)
{
    const bool found = **format == c;
    *format += found;
    return found;
}

static struct conversion read_conversion(const char **format, va_list *arguments)
{
    struct conversion how = {.precision = SIZE_MAX};
    how.left = skip(format, '-');
    how.zeros = skip(format, '0');
    how.width = read_count(format, arguments);
    if (skip(format, '.'))
        how.precision = read_count(format, arguments);
    while (skip(format, 'l') || skip(format, 'z'))
        how.is_long = true;
    return how;
}

static void add_argument(struct text *text, const struct conversion *how, char letter,
                         va_list *arguments)
{
    if (letter == 's') {
        const char *string = va_arg(*arguments, const char *);
        string = string ? string : "(null)";
        add_padded(text, how, string, strnlen(string, how->precision));
    } else if (letter == 'd') {
        const int64_t value = how->is_long ? va_arg(*arguments, long) : va_arg(*arguments, int);
        add_number(text, how, value < 0 ? "-" : "", value < 0 ? -(uint64_t)value : (uint64_t)value,
                   10);
    } else if (letter == 'u' || letter == 'x') {
        const uint64_t value =
            how->is_long ? va_arg(*arguments, unsigned long) : va_arg(*arguments, unsigned);
        add_number(text, how, "", value, letter == 'u' ? 10 : 16);
    } else if (letter == 'p') {
        add_number(text, how, "0x", (uintptr_t)va_arg(*arguments, void *), 16);
    } else {
        text_add_char(text, (char)(letter == 'c' ? va_arg(*arguments, int) : letter));
    }
}

void text_add_list(struct text *text, const char *format, va_list arguments)
{
    va_list rest;
    va_copy(rest, arguments);
    while (*format) {
        if (!skip(&format, '%')) {
            text_add_char(text, *format++);
            continue;
        }
        const struct conversion how = read_conversion(&format, &rest);
        if (*format)
            add_argument(text, &how, *format++, &rest);
    }
    va_end(rest);
}

void text_add(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    text_add_list(text, format, arguments);
    va_end(arguments);
}

/* The length of the well-formed UTF-8 sequence of two or more bytes at `s`, or 0. */
static int sequence_length(const unsigned char *s)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const int length = s[0] < 0xe0 ? 2 : s[0] < 0xf0 ? 3 : 4;
    if (s[0] < 0xc0 || s[0] > 0xf4)
        return 0;
    uint32_t code = s[0] & (0x7fU >> length);
    for (int i = 1; i < length; i++) {
        if ((s[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (s[i] & 0x3fU);
    }
    const bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < smallest[length] || code > 0x10ffff || surrogate ? 0 : length;
}

void text_add_json(struct text *text, const char *string)
{
    text_add_char(text, '"');
    while (*string) {
        const unsigned char c = (unsigned char)*string;
        const int length = c < 0x80 ? 1 : sequence_length((const unsigned char *)string);
        if (length == 0 || c < ' ' || c == 0x7f)
            text_add(text, "\\u%04x", length ? c : 0xfffdU);
        else
            text_add(text, "%s%.*s", c == '"' || c == '\\' ? "\\" : "", length, string);
        string += length ? length : 1;
    }
    text_add_char(text, '"');
}

void text_make_printable(char *string)
{
    for (; *string; string++)
        if ((unsigned char)*string < ' ' || *string == 0x7f)
            *string = '?';
}

/* With one decimal, in the largest of the NULL-terminated `units` that leaves a whole part. */
static struct quantity scale(uint64_t value, uint64_t step, const char *const *units)
{
    struct quantity result;
    struct text text = text_in(result.text, sizeof result.text);
    uint64_t unit = 1;
    for (; units[1] && value / unit >= step; units++)
        unit *= step;
    const uint64_t tenths = value / unit * 10 + (value % unit * 10 + unit / 2) / unit;
    if (unit == 1)
        text_add(&text, "%lu %s", value, *units);
    else
        text_add(&text, "%lu.%lu %s", tenths / 10, tenths % 10, *units);
    return result;
}

struct quantity text_bytes(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", NULL};
    return scale(bytes, 1024, units);
}

struct quantity text_duration(uint64_t ns)
{
    static const char *const units[] = {"ns", "us", "ms", "s", NULL};
    return scale(ns, 1000, units);
}
