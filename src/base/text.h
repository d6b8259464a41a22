/* Text built in a fixed buffer, without malloc, stdio or the locale. All is async-signal-safe. */
#ifndef USERSWAP_BASE_TEXT_H
#define USERSWAP_BASE_TEXT_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PRINTF_LIKE(n) __attribute__((format(printf, n, (n) + 1)))

/* Always ends with a NUL. What does not fit is dropped, and `truncated` says so. */
struct text {
    char *data;
    size_t size, length;
    bool truncated;
};

struct text text_in(char *buffer, size_t size);
void text_add_char(struct text *text, char c);

/* The formats are those of log.h. */
void text_add(struct text *text, const char *format, ...) PRINTF_LIKE(2);
void text_add_list(struct text *text, const char *format, va_list arguments);

/* A quoted JSON string. Bytes that are not UTF-8 become U+FFFD. */
void text_add_json(struct text *text, const char *string);

/* Replaces control characters with '?', so that a string cannot steer a terminal or a log. */
void text_make_printable(char *string);

/* For people: "1.5 GiB", "12.0 ms". Use as printf("%s", text_bytes(n).text). */
struct quantity {
    char text[24];
};
struct quantity text_bytes(uint64_t bytes);
struct quantity text_duration(uint64_t ns);

#endif
