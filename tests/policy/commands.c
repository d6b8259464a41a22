/* The command's shared parts expect a table of subcommands, which these tests have no use for. */
#include "cli/common/cli.h"

const struct cli_command *const cli_commands[] = {NULL};
