/* The one table behind the environment, the flags of `userswap run`, its help and the man page. */
#ifndef USERSWAP_BASE_SETTINGS_H
#define USERSWAP_BASE_SETTINGS_H

#include <stdbool.h>
#include <stddef.h>

#include "base/config.h"

#define SETTING_PREFIX "USERSWAP_"
#define SETTINGS_MAX 48

struct setting {
    const char *name;     /* after SETTING_PREFIX; the flag is this in lower case, with dashes */
    const char *operand;  /* what help calls the value */
    const char *accepted; /* completes "expected ..."; NULL if `words` says it all */
    const char *fallback; /* the default, in words */
    const char *help;     /* NULL for a variable that only userswap itself sets */
    bool (*parse)(const struct setting *setting, const char *text);
    void *field;              /* in `config` */
    const char *const *words; /* NULL-terminated; for an enum, in its order */
};

extern const struct setting settings[];
extern const size_t settings_count;

const struct setting *settings_find(const char *name);

/* Stores a value in `config`. Returns false after one line that names `label` (the variable or the
 * flag), the value and what is accepted. */
bool settings_apply(const struct setting *setting, const char *label, const char *text);

/* The words that it accepts, from index 0 until NULL. */
const char *settings_word(const struct setting *setting, size_t index);

/* What the setting accepts, in words. */
const char *settings_accepted(const struct setting *setting, char *buffer, size_t size);

/* Sets config.start_dir, and gives up every string that was kept before. */
void settings_reset(void);

/* A lasting copy of `path`, made absolute, or NULL if it is too long. */
const char *settings_keep_path(const char *path);

#endif
