#include "base/environment.h"

#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/log.h"
#include "base/parse.h"
#include "base/settings.h"
#include "os/lock.h"
#include "os/os.h"

/* The loader's pointer to argc, which argv and the environment follow. */
extern void *loader_stack_end __asm__("__libc_stack_end") __attribute__((weak));

/* malloc can be called before libc's constructor has set `environ` and the program's name. */
static char *const *find_environment(void)
{
    if (getauxval(AT_SECURE))
        return NULL;
    if (environ || program_invocation_name[0] || !&loader_stack_end)
        return environ;
    const long *const argc = loader_stack_end;
    return (char *const *)(argc + *argc + 2);
}

static const char *after_prefix(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static void warn_of_unknown(const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (size_t i = 0; i < settings_count; i++)
        if (settings[i].help)
            parse_suggest(&suggestion, settings[i].name);
    if (suggestion.best)
        log_warning("ignoring unknown setting " SETTING_PREFIX "%s; did you mean " SETTING_PREFIX
                    "%s?",
                    name, suggestion.best);
    else
        log_warning("ignoring unknown setting " SETTING_PREFIX "%s", name);
}

/* Splits "USERSWAP_NAME=value". Returns the value, or NULL if it is empty or not ours. */
static const char *split(const char *entry, char name[PARSE_MAX_LENGTH])
{
    const char *const start = after_prefix(entry, SETTING_PREFIX);
    const char *const equals = start ? strchr(start, '=') : NULL;
    if (!equals || parse_is_word(equals + 1, ""))
        return NULL;
    log_format(name, PARSE_MAX_LENGTH, "%.*s", (int)MIN(equals - start, PARSE_MAX_LENGTH), start);
    return equals + 1;
}

/* given[i] is set for each row that had a value. As with getenv, the first of two entries wins. */
static bool read_settings(char *const *entry, bool given[SETTINGS_MAX])
{
    for (; entry && *entry; entry++) {
        const char *const tmp_dir = after_prefix(*entry, "TMPDIR=");
        if (tmp_dir && *tmp_dir && !config.tmp_dir)
            config.tmp_dir = settings_keep_path(tmp_dir);

        char label[sizeof SETTING_PREFIX + PARSE_MAX_LENGTH] = SETTING_PREFIX;
        char *const name = label + strlen(SETTING_PREFIX);
        const char *const value = split(*entry, name);
        const struct setting *const setting = value ? settings_find(name) : NULL;
        if (!setting || given[setting - settings])
            continue;
        given[setting - settings] = true;
        if (!settings_apply(setting, label, value))
            return false;
    }
    return true;
}

void environment_warn(char *const *entry)
{
    char name[PARSE_MAX_LENGTH];
    for (; entry && *entry; entry++)
        if (split(*entry, name) && !settings_find(name))
            warn_of_unknown(name);
    if (config.preloaded && config.lorm_kind == LORM_BYTES && config.lorm < (1U << 20))
        log_warning(
            "USERSWAP_LORM is only %lu bytes, so the program will be very slow; is a suffix "
            "such as M missing?",
            config.lorm);
}

bool environment_read(char *const *environment, bool preloaded)
{
    config = (struct config){
        .preloaded = preloaded,
        .lorm = DEFAULT_LORM_BYTES,
        .mode = preloaded ? MODE_FAST : MODE_EXACT,
        .policy = "fifo",
        .threshold = 128 << 10,
        .small = SMALL_DEFAULT,
        .guard = preloaded ? GUARD_SECCOMP : GUARD_LIBC,
        .max_swap = UINT64_MAX,
        .scan_period_ns = UINT64_C(10000000000),
        .thrash_ns = UINT64_C(5000000000),
    };
    log_format(config.program, sizeof config.program, "%s", program_invocation_short_name);
    if (!config.program[0]) /* libc has yet to set it */
        os_call(SYS_prctl, PR_GET_NAME, config.program);
    settings_reset();
    bool given[SETTINGS_MAX] = {false};
    if (!read_settings(environment, given))
        return false;
    if (!given[settings_find("IO") - settings])
        config.io = config.mode == MODE_FAST ? IO_DIRECT : IO_CACHED;
    config_set_mode(config.mode);
    if (!given[settings_find("SCOPE") - settings])
        config.scope = config.lorm_kind == LORM_AUTO ? SCOPE_TREE : SCOPE_PROCESS;
    return true;
}

bool environment_load(bool preloaded)
{
    static struct lock lock = {.rank = LOCK_SETTINGS};
    static _Atomic enum {
        UNREAD,
        GOOD,
        BAD
    } state;
    if (state == UNREAD) {
        const os_sigset mask = os_block_signals();
        lock_acquire(&lock);
        if (state == UNREAD) {
            const bool good = environment_read(find_environment(), preloaded);
            if (good)
                environment_warn(find_environment());
            state = good ? GOOD : BAD;
        }
        lock_release(&lock);
        os_set_signal_mask(mask);
    }
    return state == GOOD;
}
