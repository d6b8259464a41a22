#include "base/settings.h"

#include <string.h>

#include "base/config.h"
#include "base/log.h"
#include "base/parse.h"
#include "os/os.h"
#include "policy/classes.h"
#include "policy/policy.h"

/* ---- Strings: programs overwrite their environment, so the settings keep copies ---- */

static char pool[16 * SETTING_PATH_BYTES] BULKY;
static size_t pool_used;

static struct text begin_string(void)
{
    return text_in(pool + pool_used, MIN(sizeof pool - pool_used, SETTING_PATH_BYTES));
}

static const char *end_string(const struct text *text)
{
    if (text->truncated)
        return NULL;
    pool_used += text->length + 1;
    return text->data;
}

static const char *keep_path(const char *prefix, const char *path)
{
    if (strnlen(path, SETTING_PATH_BYTES) == SETTING_PATH_BYTES)
        return NULL;
    struct text text = begin_string();
    text_add(&text, "%s", prefix);
    if (path[0] != '/') {
        /* A "%p" in the directory's own name is not the process id. */
        for (const char *c = config.start_dir; *c; c++)
            text_add(&text, "%s%c", c[0] == '%' && c[1] == 'p' ? "%" : "", *c);
        if (strcmp(config.start_dir, "/") != 0)
            text_add_char(&text, '/');
    }
    text_add(&text, "%s", path);
    return end_string(&text);
}

const char *settings_keep_path(const char *path)
{
    return keep_path("", path);
}

void settings_reset(void)
{
    const long size = os_call(SYS_getcwd, pool, SETTING_PATH_BYTES);
    const bool known = size > 0 && pool[0] == '/';
    pool_used = known ? (size_t)size : 0;
    config.start_dir = known ? pool : ".";
}

/* ---- One function for each kind of value ---- */

static bool store_string(const struct setting *setting, const char *string)
{
    *(const char **)setting->field = string;
    return string != NULL;
}

static bool set_text(const struct setting *setting, const char *text)
{
    struct text copy = begin_string();
    text_add(&copy, "%.*s", SETTING_PATH_BYTES, text);
    return store_string(setting, end_string(&copy));
}

static bool set_path(const struct setting *setting, const char *text)
{
    return store_string(setting, settings_keep_path(text));
}

static bool set_word(const struct setting *setting, const char *text)
{
    _Static_assert(sizeof(enum mode) == sizeof(unsigned), "enums are stored as unsigned");
    for (unsigned i = 0; setting->words[i]; i++) {
        if (parse_is_word(text, setting->words[i])) {
            memcpy(setting->field, &i, sizeof i);
            return true;
        }
    }
    return false;
}

static bool set_positive_size(const struct setting *setting, const char *text)
{
    return parse_size(text, setting->field) && *(uint64_t *)setting->field > 0;
}

/* The row's one word stands for no limit. */
static bool set_limit(const struct setting *setting, const char *text)
{
    *(uint64_t *)setting->field = UINT64_MAX;
    return parse_is_word(text, setting->words[0]) || parse_size(text, setting->field);
}

/* Anything shorter would keep the helper thread busy all the time. */
static bool set_period(const struct setting *setting, const char *text)
{
    uint64_t *const ns = setting->field;
    *ns = 0;
    return parse_is_word(text, "off") ||
           (parse_duration(text, ns) && (*ns == 0 || *ns >= 10000000));
}

static bool set_lorm(const struct setting *setting, const char *text)
{
    config.lorm_kind = parse_is_word(text, "auto")         ? LORM_AUTO
                       : parse_percent(text, &config.lorm) ? LORM_PERCENT
                                                           : LORM_BYTES;
    return config.lorm_kind != LORM_BYTES || set_positive_size(setting, text);
}

static bool set_name(const struct setting *setting, const char *text)
{
    for (size_t i = 0; settings_word(setting, i); i++)
        if (parse_is_word(text, settings_word(setting, i)))
            return store_string(setting, settings_word(setting, i));
    return false;
}

static bool set_stats(const struct setting *setting, const char *text)
{
    config.stats = parse_is_word(text, "1") ? "1" : NULL;
    return config.stats || parse_is_word(text, "0") || parse_is_word(text, "off") ||
           set_path(setting, text);
}

static bool set_log(const struct setting *setting, const char *text)
{
    char head[sizeof "syslog:"];
    const size_t length = log_format(head, sizeof head, "%.*s", (int)sizeof head, text);
    if (parse_is_word(head, "syslog:"))
        return text[length] && store_string(setting, keep_path("syslog:", text + length));
    return set_name(setting, text) || set_path(setting, text);
}

#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define A_PERIOD DURATION_EXAMPLES ", at least 10ms, or off"
#define A_PATH "a path of under 4096 bytes"

/* clang-format off */
const struct setting settings[] = {
    {"LORM", "SIZE", SIZE_EXAMPLES ", 1% to 100% of the memory limit, or auto",
     "auto under userswap run, otherwise 8626176",
     "The limit of resident memory. With auto it follows the container's memory limit.",
     set_lorm, &config.lorm, WORDS("auto")},
    {"SCOPE", "WORD", NULL, "tree if the LORM is auto, otherwise process",
     "Whether each process has a LORM of its own or shares one with its descendants.",
     set_word, &config.scope, WORDS("process", "tree")},
    {"DIR", "DIR", A_PATH, "the working directory, then TMPDIR, then /var/tmp",
     "Where the swap file goes.",
     set_path, &config.dir, NULL},
    {"MAX_SWAP", "SIZE", SIZE_EXAMPLES ", or none", "none",
     "The most that the swap file may hold.",
     set_limit, &config.max_swap, WORDS("none")},
    {"POLICY", "NAME", NULL, "fifo",
     "Which page is evicted next.",
     set_name, &config.policy, NULL},
    {"MODE", "WORD", NULL, "fast when preloaded, exact when linked",
     "Whether pages move one at a time, or in runs and batches.",
     set_word, &config.mode, WORDS("exact", "fast")},
    {"ENGINE", "WORD", NULL, "auto",
     "How faults are caught. Naming an engine that cannot start is an error.",
     set_word, &config.engine, WORDS("auto", "uffd", "mprotect")},
    {"THRESHOLD", "SIZE", SIZE_EXAMPLES, "128K",
     "The smallest allocation that counts as large and is always paged.",
     set_positive_size, &config.threshold, NULL},
    {"SMALL", "SIZE", SIZE_EXAMPLES ", or off", "LORM/16, at most 8M",
     "How much small allocations may take from glibc before they are paged too.",
     set_limit, &config.small, WORDS("off")},
    {"GUARD", "WORD", NULL, "seccomp when preloaded, libc when linked",
     "How system calls are kept from meeting evicted pages: by a filter and wrappers, or by "
     "wrappers alone.",
     set_word, &config.guard, WORDS("seccomp", "libc")},
    {"IO", "WORD", NULL, "direct in fast mode where the file system allows, otherwise cached",
     "Whether swapping bypasses the page cache.",
     set_word, &config.io, WORDS("direct", "cached")},
    {"COMPRESS", "WORD", NULL, "auto",
     "Whether evicted pages are compressed, in memory and on disk. With auto they are while that "
     "is measured to be faster, or there is no disk. Exact mode never compresses.",
     set_word, &config.compress, WORDS("auto", "on", "off")},
    {"PAGE_CACHE", "WORD", NULL, "auto",
     "Whether the kernel may page, without checksums, large static data and the scattered memory "
     "for which mappings are short.",
     set_word, &config.page_cache, WORDS("auto", "off")},
    {"STATS", "FILE", "1, 0 or " A_PATH, "off",
     "Statistics at exit: a summary on stderr for 1, JSON for a path.",
     set_stats, &config.stats, NULL},
    {"LOG", "FILE", "stderr, syslog, syslog:SOCKET or " A_PATH, "warnings on stderr",
     "Where warnings and notes go.",
     set_log, &config.log, WORDS("stderr", "syslog")},
    {"TRACE", "FILE", A_PATH, "off",
     "Where to record faults for userswap simulate and userswap report.",
     set_path, &config.trace, NULL},
    {"SCAN_PERIOD", "TIME", A_PERIOD, "10s",
     "How often the daemon of pageout and fat-chance ages pages when there is no pressure.",
     set_period, &config.scan_period_ns, WORDS("off")},
    {"WORKING_SET", "TIME", A_PERIOD, "off",
     "Estimate how much memory was used in the last stretch of this length.",
     set_period, &config.working_set_ns, WORDS("off")},
    {"THRASH_TIME", "TIME", A_PERIOD, "5s",
     "How long the program may thrash before it gets a warning.",
     set_period, &config.thrash_ns, WORDS("off")},

    {.name = "TREE", .accepted = "a name", .parse = set_text, .field = &config.tree},
};
/* clang-format on */

const size_t settings_count = COUNT_OF(settings);
_Static_assert(COUNT_OF(settings) <= SETTINGS_MAX, "SETTINGS_MAX is too small");
_Static_assert(SMALL_OFF == UINT64_MAX, "set_limit stores this for `off`");

const struct setting *settings_find(const char *name)
{
    for (size_t i = 0; i < settings_count; i++)
        if (strcmp(settings[i].name, name) == 0)
            return &settings[i];
    return NULL;
}

const char *settings_word(const struct setting *setting, size_t index)
{
    if (setting->field == &config.policy)
        return policy_classes[index] ? policy_classes[index]->name : NULL;
    return setting->words ? setting->words[index] : NULL;
}

const char *settings_accepted(const struct setting *setting, char *buffer, size_t size)
{
    if (setting->accepted)
        return setting->accepted;
    struct text text = text_in(buffer, size);
    for (size_t i = 0; settings_word(setting, i); i++) {
        const char *const separator = settings_word(setting, i + 1) ? ", " : " or ";
        text_add(&text, "%s%s", i == 0 ? "" : separator, settings_word(setting, i));
    }
    return buffer;
}

bool settings_apply(const struct setting *setting, const char *label, const char *text)
{
    if (setting->parse(setting, text))
        return true;
    char buffer[160];
    const bool cut = strnlen(text, PARSE_MAX_LENGTH + 1) > PARSE_MAX_LENGTH;
    log_error("%s: bad value '%.*s%s; expected %s", label, PARSE_MAX_LENGTH, text,
              cut ? "...' (too long)" : "'", settings_accepted(setting, buffer, sizeof buffer));
    return false;
}
