/* Functions of glibc's that allocate on the program's behalf. Left to glibc, the blocks would be
 * taken for its own records, and never paged. All call malloc by its public name, since the
 * program may have one of its own. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "os/cpu.h"
#include "shim/shim.h"

#define FIRST_LINE_BYTES 120 /* as in glibc */

/* Names that glibc's headers put in place of the plain ones, or define inline. */
#define KNOWN_AS(name) __asm__(name) SHIM_EXPORT
ssize_t strings_getline(char **line, size_t *size, FILE *stream) KNOWN_AS("getline");
ssize_t strings_getdelim(char **line, size_t *size, int end, FILE *stream) KNOWN_AS("__getdelim");
int strings_vasprintf(char **result, int level, const char *format, va_list arguments)
    KNOWN_AS("__vasprintf_chk");
int strings_asprintf(char **result, int level, const char *format, ...) KNOWN_AS("__asprintf_chk");

static char *copy_of(const char *text, size_t length)
{
    char *const copy = malloc(length + 1);
    if (copy) {
        memcpy(copy, text, length);
        copy[length] = '\0';
    }
    return copy;
}

SHIM_EXPORT char *strdup(const char *text)
{
    return copy_of(text, strlen(text));
}

SHIM_EXPORT char *strndup(const char *text, size_t limit)
{
    return copy_of(text, strnlen(text, limit));
}

SHIM_EXPORT wchar_t *wcsdup(const wchar_t *text)
{
    const size_t size = (wcslen(text) + 1) * sizeof *text;
    wchar_t *const copy = malloc(size);
    return copy ? memcpy(copy, text, size) : NULL;
}

ssize_t strings_getdelim(char **line, size_t *size, int end, FILE *stream)
{
    if (line && size && !*line) {
        *line = malloc(FIRST_LINE_BYTES);
        *size = *line ? FIRST_LINE_BYTES : 0;
    }
    return SHIM_NEXT(getdelim)(line, size, end, stream);
}

SHIM_EXPORT ssize_t getdelim(char **line, size_t *size, int end, FILE *stream)
{
    return strings_getdelim(line, size, end, stream);
}

ssize_t strings_getline(char **line, size_t *size, FILE *stream)
{
    return strings_getdelim(line, size, '\n', stream);
}

/* At level 0 this is plain vasprintf. */
int strings_vasprintf(char **result, int level, const char *format, va_list arguments)
{
    __typeof__(&strings_vasprintf) const next = SHIM_NEXT_NAMED("__vasprintf_chk");
    const int length = next(result, level, format, arguments);
    char *const copy =
        length < 0 || arena_contains(*result) ? NULL : copy_of(*result, (size_t)length);
    if (copy) {
        free(*result);
        *result = copy;
    }
    return length;
}

SHIM_EXPORT int vasprintf(char **result, const char *format, va_list arguments)
{
    return strings_vasprintf(result, 0, format, arguments);
}

int strings_asprintf(char **result, int level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int length = strings_vasprintf(result, level, format, arguments);
    va_end(arguments);
    return length;
}

SHIM_EXPORT int asprintf(char **result, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const int length = strings_vasprintf(result, 0, format, arguments);
    va_end(arguments);
    return length;
}
