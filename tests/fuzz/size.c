/* Whatever parse_size accepts agrees with strtold and with the unit's first letter. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/parse.h"
#include "base/text.h"
#include "support/support.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_size(const char *text, uint64_t bytes)
{
    static const char letters[] = "kmgt";
    char *unit = NULL;
    long double expected = strtold(text, &unit);
    while (isspace((unsigned char)*unit))
        unit++;
    const char *const letter = *unit ? strchr(letters, tolower(*unit)) : NULL;
    const long double factor = letter ? (long double)(1UL << (10 * (letter - letters + 1))) : 1;
    expected *= factor;
    CHECK(bytes <= PARSE_MAX_VALUE && strlen(text) <= PARSE_MAX_LENGTH);
    CHECK(bytes <= expected + 1 && bytes >= expected - 1 - factor / 1000000);
    CHECK(strchr(text_bytes(bytes).text, 'B'));
}

/* For libc, which knows no blanks beyond ASCII. */
static void make_blanks_plain(char *text)
{
    for (; *text; text++) {
        if (!isascii(*text))
            *text = ' ';
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *const text = strndup((const char *)data, size);
    char *const plain = strdup(text);
    uint64_t value = 0;
    make_blanks_plain(plain);
    if (parse_size(text, &value))
        check_size(plain, value);
    if (parse_percent(text, &value))
        CHECK(value >= 1 && value <= 100);
    if (parse_count(text, &value))
        CHECK_EQ(value, strtoull(plain, NULL, 10));
    if (parse_duration(text, &value))
        CHECK(value <= PARSE_MAX_VALUE);
    free(plain);
    free(text);
    return 0;
}
