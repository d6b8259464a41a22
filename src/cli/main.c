/* The `userswap` command: chooses a subcommand. */
#include <stdlib.h>
#include <string.h>

#include "base/parse.h"
#include "cli/common/cli.h"

/* One row for each subcommand, in the order of the help. ROW(x) is `x_command`. */
/* clang-format off */
#define COMMANDS(ROW) \
    ROW(run) \
    ROW(stat) \
    ROW(set) \
    ROW(doctor) \
    ROW(simulate) \
    ROW(report) \
    ROW(completion) \
    ROW(manual)
/* clang-format on */

#define DECLARE(name) extern const struct cli_command name##_command;
#define ADDRESS(name) &name##_command,
COMMANDS(DECLARE)
const struct cli_command *const cli_commands[] = {COMMANDS(ADDRESS) NULL};

static const struct cli_command *find_command(const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (const struct cli_command *const *command = cli_commands; *command; command++) {
        if (strcmp((*command)->name, name) == 0)
            return *command;
        parse_suggest(&suggestion, (*command)->name);
    }
    if (suggestion.best)
        cli_usage_error("unknown command '%s'; did you mean '%s'?", name, suggestion.best);
    cli_usage_error("unknown command '%s'; to run a program, use 'userswap run %s'", name, name);
}

int main(int argc, char **argv)
{
    struct cli_args args = {.rest = argv + (argc > 0)};
    if (cli_next(&args) == CLI_END)
        cli_usage_error("a command is needed, such as 'userswap run PROGRAM'");
    if (strcmp(args.value, "help") == 0) {
        cli_print_help(cli_next(&args) == CLI_END ? NULL : find_command(args.value));
        cli_exit(EXIT_SUCCESS);
    }
    cli_current = find_command(args.value);
    args.only_operands = false;
    cli_exit(cli_current->main(&args));
}
