/* Values as people type them: any case, spaces around. No malloc and no locale. */
#ifndef USERSWAP_BASE_PARSE_H
#define USERSWAP_BASE_PARSE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Longer text is refused unread, and so is a size or a duration above PARSE_MAX_VALUE. */
#define PARSE_MAX_LENGTH 64
#define PARSE_MAX_VALUE ((uint64_t)1 << 62)

#define SIZE_EXAMPLES "a size such as 64M or 1.5G"
#define DURATION_EXAMPLES "a time such as 10s or 250ms"

/* Each returns false, and stores nothing, unless the whole text is such a value. */
bool parse_size(const char *text, uint64_t *bytes);      /* 4096, 64 MB, 64Mi, 1.5G; base 1024 */
bool parse_duration(const char *text, uint64_t *ns);     /* ns, us, ms, s, m, h; bare is seconds */
bool parse_count(const char *text, uint64_t *count);     /* a whole number */
bool parse_percent(const char *text, uint64_t *percent); /* 1% to 100% */

/* For the kernel's files: the digits that start the text, or those behind that many more spaces
 * after its first character. 0 if there are none, or the text is NULL. */
uint64_t parse_digits(const char *text);
uint64_t parse_field(const char *text, int spaces);

/* Whether the text is that lower-case word. */
bool parse_is_word(const char *text, const char *word);

/* Finds the name that a mistyped one was meant to be. Start with {.typed = ...}, offer every
 * candidate, and read `best`, which stays NULL if none is close. */
struct suggestion {
    const char *typed;
    const char *best;
    size_t distance;
};
void parse_suggest(struct suggestion *suggestion, const char *candidate);

#endif
