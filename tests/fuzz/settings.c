/* Each line of the input is a USERSWAP_ variable. Either exactly one error is reported, or the
 * settings keep the promises of config.h. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/environment.h"
#include "base/settings.h"
#include "base/text.h"
#include "policy/classes.h"
#include "policy/policy.h"
#include "support/support.h"

#define MAX_ENTRIES 32

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The linker sends messages here, so that no input can aim them at a file or a socket. */
void on_error(const char *format, ...) __asm__("__wrap_log_error");
void on_warning(const char *format, ...) __asm__("__wrap_log_warning");

static int errors;

void on_error(const char *format, ...)
{
    char line[640];
    struct text text = text_in(line, sizeof line);
    va_list arguments;
    va_start(arguments, format);
    text_add_list(&text, format, arguments);
    va_end(arguments);
    CHECK(!text.truncated && strstr(line, "; expected "));
    errors++;
}

void on_warning(const char *format, ...)
{
    CHECK(strstr(format, SETTING_PREFIX));
}

static void check_path(const char *path)
{
    char expanded[64];
    if (!path)
        return;
    CHECK(path[0] == '/' && strlen(path) < SETTING_PATH_BYTES);
    if (config_expand_path(path, expanded, sizeof expanded))
        CHECK(strchr(path, '%') || strcmp(expanded, path) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *const input = strndup((const char *)data, size);
    char *entries[MAX_ENTRIES + 1] = {NULL};
    size_t count = 0;
    for (char *rest = input; rest && count < MAX_ENTRIES; count++)
        CHECK(asprintf(&entries[count], SETTING_PREFIX "%s", strsep(&rest, "\n")) > 0);
    errors = 0;
    const bool good = environment_read(entries, size % 2);
    CHECK_EQ(errors, !good);
    environment_warn(entries);
    while (count > 0)
        free(entries[--count]);
    free(input);
    if (good) {
        CHECK(config.lorm > 0 && (config.lorm_kind != LORM_PERCENT || config.lorm <= 100));
        CHECK(config.threshold > 0 && policy_find(config.policy));
        check_path(config.dir);
        check_path(config.trace);
    }
    return 0;
}
