#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include "support/launch/launch.h"

static const struct option flags[] = {
    {"env", required_argument, NULL, 'e'},
    {"file", required_argument, NULL, 'f'},
    {"library", required_argument, NULL, 'l'},
    {"stdout", required_argument, NULL, '1'},
    {"stderr", required_argument, NULL, '2'},
    {"report", required_argument, NULL, 'r'},
    {"timeout", required_argument, NULL, 't'},
    {"cap", required_argument, NULL, 'c'},
    {"tmpfs", required_argument, NULL, 'T'},
    {"disk-bytes", required_argument, NULL, 'B'},
    {"disk-requests", required_argument, NULL, 'R'},
    {"max-rss", required_argument, NULL, 'm'},
    {"exit", required_argument, NULL, 'x'},
    {"signal", required_argument, NULL, 's'},
    {"preload", no_argument, NULL, 'p'},
    {"docker", no_argument, NULL, 'd'},
    {"no-markers", no_argument, NULL, 'o'},
    {"engine", required_argument, NULL, 'E'},
    {"kernel-swap", no_argument, NULL, 'k'},
    {"quiet", no_argument, NULL, 'q'},
    {"no-files-left", no_argument, NULL, 'n'},
    {"keep-user", no_argument, NULL, 'u'},
    {"read-only", no_argument, NULL, 'w'},
    {0},
};

static uint64_t parse_number(const char *text)
{
    static const char units[] = "KMG";
    char *end;
    uint64_t value = strtoull(text, &end, 10);
    const char *unit = *end ? strchr(units, *end) : NULL;
    if (end == text || end[unit != NULL] != '\0')
        FAIL("'%s' is not a number with an optional K, M or G", text);
    return unit ? value << (10 * (unit - units + 1)) : value;
}

static int parse_signal(const char *name)
{
    static const char *const names[] = {
        [SIGABRT] = "ABRT", [SIGBUS] = "BUS", [SIGILL] = "ILL",   [SIGKILL] = "KILL",
        [SIGSEGV] = "SEGV", [SIGSYS] = "SYS", [SIGTERM] = "TERM", [SIGTRAP] = "TRAP"};
    for (int number = 1; number < (int)(sizeof names / sizeof *names); number++)
        if (names[number] && strcmp(names[number], name) == 0)
            return number;
    FAIL("'%s' is not a signal name such as SEGV", name);
}

static void append(struct word_list *list, char *word)
{
    CHECK(list->count < MAX_LISTED);
    list->words[list->count++] = word;
}

static void choose_engine(char *name, struct options *options)
{
    static char setting[64];
    char *const suffix = strrchr(name, '-');
    if (suffix && strcmp(suffix, "-old") == 0) {
        *suffix = '\0';
        options->no_markers = true;
    }
    if (strcmp(name, "docker") == 0) {
        options->docker = true;
        return;
    }
    CHECK_LE(snprintf(setting, sizeof setting, "USERSWAP_ENGINE=%s", name), sizeof setting - 1);
    append(&options->env, setting);
}

static void apply(int flag, char *value, struct options *options)
{
    // clang-format off
    switch (flag) {
    case 'e': append(&options->env, value); break;
    case 'f': append(&options->files, value); break;
    case 'l': append(&options->files, value); options->library = value; break;
    case '1': options->stdout_pattern = value; break;
    case '2': options->stderr_pattern = value; break;
    case 'r': options->report = value; break;
    case 't': options->timeout = parse_number(value); break;
    case 'c': options->cap = parse_number(value); break;
    case 'T': options->tmpfs = parse_number(value); break;
    case 'B': options->disk_bytes = parse_number(value); break;
    case 'R': options->disk_requests = parse_number(value); break;
    case 'm': options->max_rss = parse_number(value); break;
    case 'x': options->status = W_EXITCODE((int)parse_number(value), 0); break;
    case 's': options->status = W_EXITCODE(0, parse_signal(value)); break;
    case 'p': options->preload = true; break;
    case 'd': options->docker = true; break;
    case 'o': options->no_markers = true; break;
    case 'E': choose_engine(value, options); break;
    case 'k': options->kernel_swap = true; break;
    case 'q': options->quiet = true; break;
    case 'n': options->no_files_left = true; break;
    case 'u': options->keep_user = true; break;
    case 'w': options->read_only = true; break;
    default: FAIL("the flags are listed in tests/support/launch/launch.h");
    }
    // clang-format on
}

void options_parse(int argc, char **argv, struct options *options)
{
    *options = (struct options){0};
    for (int flag; (flag = getopt_long(argc, argv, "+", flags, NULL)) != -1;)
        apply(flag, optarg, options);
    if (optind == argc)
        FAIL("usage: launch [FLAGS] -- PROGRAM...");
    if (options->preload && !options->library)
        FAIL("--preload needs --library");
    if (!options->disk_bytes != !options->disk_requests)
        FAIL("--disk-bytes and --disk-requests go together");
    options->command = argv + optind;
}
