/* userswap run: turns flags into settings and becomes the program. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/environment.h"
#include "base/parse.h"
#include "base/settings.h"
#include "budget/tree/ledger.h"
#include "cli/common/cli.h"
#include "cli/common/program.h"
#include "cli/run_stats.h"
#include "cli/watch/watch.h"

#define MAX_WORDS 16

/* What is derived from a row of the settings table, for the flag with the same index. */
static struct {
    const struct setting *setting;
    char name[PARSE_MAX_LENGTH];
    char help[1024];
    const char *words[MAX_WORDS + 1];
} rows[SETTINGS_MAX];

static struct cli_flag flags[SETTINGS_MAX + 1];

static void add_flag(size_t index, const struct setting *setting)
{
    __typeof__(&rows[0]) row = &rows[index];
    row->setting = setting;
    for (size_t i = 0; setting->name[i]; i++)
        row->name[i] = (char)(setting->name[i] == '_' ? '-' : tolower(setting->name[i]));
    for (size_t i = 0; i < MAX_WORDS && settings_word(setting, i); i++)
        row->words[i] = settings_word(setting, i);
    char accepted[256];
    snprintf(row->help, sizeof row->help, "%s Takes %s. Default: %s. (" SETTING_PREFIX "%s)",
             setting->help, settings_accepted(setting, accepted, sizeof accepted),
             setting->fallback, setting->name);
    flags[index] = (struct cli_flag){.name = row->name,
                                     .operand = setting->operand,
                                     .help = row->help,
                                     .words = row->words,
                                     .optional = setting->field == &config.stats};
}

__attribute__((constructor)) static void build_flags(void)
{
    size_t count = 0;
    for (size_t i = 0; i < settings_count; i++)
        if (settings[i].help)
            add_flag(count++, &settings[i]);
}

/* "--stats out.json" is a natural thing to type, and out.json is not meant as the program. */
static const char *take_stats_value(struct cli_args *args)
{
    char path[PATH_MAX];
    const char *const word = args->rest[0];
    if (!word || word[0] == '-' || !args->rest[1] || program_find(word, path) == 0)
        return "1";
    const char *const dot = strrchr(word, '.');
    const bool is_value = strcmp(word, "1") == 0 || (dot && strcmp(dot, ".json") == 0) ||
                          strcmp(args->rest[1], "--") == 0;
    return is_value ? *args->rest++ : "1";
}

static void apply_flag(int index, const char *value)
{
    char *const label = cli_format("--%s", rows[index].name);
    char *const variable = cli_format(SETTING_PREFIX "%s", rows[index].setting->name);
    if (!parse_is_word(value, "") && !settings_apply(rows[index].setting, label, value))
        exit(EXIT_USERSWAP_ERROR);
    program_set_variable(variable, value);
    free(label);
    free(variable);
}

/* Returns the program and its arguments. */
static char **read_flags(struct cli_args *args)
{
    settings_reset();
    for (int flag; (flag = cli_next(args)) != CLI_OPERAND;) {
        if (flag == CLI_END)
            cli_usage_error("a program to run is needed");
        apply_flag(flag, args->value ? args->value : take_stats_value(args));
    }
    return args->rest - 1;
}

/* Paths are passed on absolute, so that they survive a descendant's change of directory. */
static void settle_environment(void)
{
    const char *const lorm = getenv("USERSWAP_LORM");
    if (!lorm || parse_is_word(lorm, ""))
        program_set_variable("USERSWAP_LORM", "auto");
    if (!environment_read(environ, true))
        exit(EXIT_USERSWAP_ERROR);
    const struct {
        const char *name, *value;
    } paths[] = {{"USERSWAP_DIR", config.dir},
                 {"USERSWAP_STATS", config.stats},
                 {"USERSWAP_LOG", config.log},
                 {"USERSWAP_TRACE", config.trace}};
    for (size_t i = 0; i < sizeof paths / sizeof *paths; i++)
        if (paths[i].value)
            program_set_variable(paths[i].name, paths[i].value);
}

/* Otherwise the mistake would come to light at the first eviction, perhaps hours in. */
static void check_swap_directory(void)
{
    if (!config.dir || strstr(config.dir, "%p"))
        return;
    char inside[SETTING_PATH_BYTES + sizeof "/."];
    snprintf(inside, sizeof inside, "%s/.", config.dir);
    if (eaccess(inside, W_OK | X_OK) != 0)
        cli_fail("cannot keep the swap file in %s: %s", config.dir, strerror(errno));
}

/* Or after the run, when the file is missing. */
static void check_output(const char *what, const char *path)
{
    if (!path || path[0] != '/')
        return;
    char *const directory = cli_format("%.*s/.", (int)(strrchr(path, '/') - path), path);
    const bool exists = eaccess(path, F_OK) == 0;
    struct stat status;
    if (exists && stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        cli_fail("cannot write the %s %s: %s", what, path, strerror(EISDIR));
    if (!strstr(directory, "%p") &&
        (exists ? eaccess(path, W_OK) : eaccess(directory, W_OK | X_OK)))
        cli_fail("cannot write the %s %s: %s", what, path, strerror(errno));
    free(directory);
}

/* A program that pages nothing writes no trace, and an earlier run's must not pass for its own.
 * A process that is still recording holds the lock. */
static void empty_old_trace(void)
{
    const int fd =
        config.trace ? open(config.trace, O_WRONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK) : -1;
    if (fd < 0)
        return;
    if (flock(fd, LOCK_EX | LOCK_NB) == 0 && ftruncate(fd, 0) != 0)
        cli_fail("cannot write the trace %s: it is not a regular file", config.trace);
    close(fd);
}

static _Noreturn void cannot_run(const char *name, int error)
{
    cli_warn("cannot run '%s': %s", name, strerror(error));
    exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_EXECUTABLE);
}

static void check_program(const char *name)
{
    char path[PATH_MAX];
    const int error = program_find(name, path);
    if (error)
        cannot_run(name, error);
    struct program_verdict verdict;
    program_inspect(path, &verdict);
    if (verdict.fatal && !verdict.missing)
        cli_fail("will not run '%s' without a limit: %s %s; %s", name, verdict.path,
                 verdict.problem, verdict.fix);
    if (verdict.problem)
        cli_warn("%s %s; %s", verdict.path, verdict.problem, verdict.fix);
    if (verdict.missing)
        exit(EXIT_NOT_FOUND);
}

static int run(struct cli_args *args)
{
    char **const program = read_flags(args);
    settle_environment();
    check_swap_directory();
    check_output("trace", config.trace);
    check_output("log", config.log);
    check_program(program[0]);
    const char *const library = program_find_library();
    if (!library)
        cli_fail("cannot find " USERSWAP_SONAME " beside this command or in " USERSWAP_LIBDIR
                 " from it");
    program_set_preload(library);
    const int error = ledger_name_tree();
    if (error < 0)
        cli_fail("cannot name the process tree: %s", strerror(-error));
    empty_old_trace();
    watch_start();
    run_stats_watch(program[0]);
    execvp(program[0], program);
    cannot_run(program[0], errno);
}

const struct cli_command run_command = {
    .name = "run",
    .usage = "[FLAGS] [--] PROGRAM [ARGUMENT]...",
    .summary = "Run a program under a limit of resident memory.",
    .details =
        "Runs PROGRAM and its descendants under a limit of resident memory (the LORM), paging the "
        "rest to a swap file. With no flags the LORM follows the container's memory limit. A "
        "program that would ignore the library is refused.\n"
        "Each flag sets the variable named after it. Sizes are base 1024, and %p in a path is the "
        "process id. A bare --stats prints the summary, even if the program is killed.\n"
        "Signals, the terminal and the exit status pass through. Our own statuses are 125 for an "
        "error, 126 if PROGRAM cannot be executed and 127 if it is not found.",
    .examples = "userswap run make -j4\n"
                "userswap run --lorm 256M --stats sort -S 1G big.txt -o sorted.txt\n"
                "userswap run --lorm 50% --dir /scratch --stats=job.json -- python3 job.py",
    .flags = flags,
    .main = run,
    .error_status = EXIT_USERSWAP_ERROR,
};
