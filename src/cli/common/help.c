/* --help, from the commands' own descriptions. */
#include <string.h>

#include "cli/common/cli.h"

#define HELP_COLUMN 22

static void print_heading(const char *heading)
{
    printf("\n%s%s:%s\n", cli_style(stdout, STYLE_BOLD), heading, cli_style(stdout, STYLE_PLAIN));
}

/* Finishes a row of which `width` columns are printed. */
static void print_description(int width, const char *description)
{
    if (width + 2 > HELP_COLUMN) {
        putchar('\n');
        width = 0;
    }
    printf("%*s", HELP_COLUMN - width, "");
    cli_print_wrapped(description, HELP_COLUMN);
}

static void print_flags(const struct cli_flag *flag)
{
    print_heading("Flags");
    for (; flag && flag->name; flag++) {
        int width = flag->letter ? printf("  -%c, ", flag->letter) : printf("  ");
        width += printf("--%s", flag->name);
        if (flag->operand)
            width += printf(flag->optional ? "[=%s]" : " %s", flag->operand);
        print_description(width, flag->help);
    }
    print_description(printf("  -h, --help"), "Show this help.");
    print_description(printf("  -V, --version"), "Show the version.");
}

static void print_examples(const char *lines)
{
    print_heading("Examples");
    while (*lines) {
        const size_t length = strcspn(lines, "\n");
        printf("  %.*s\n", (int)length, lines);
        lines += length + (lines[length] != '\0');
    }
}

static void print_overview(void)
{
    puts("Usage: userswap COMMAND [ARGUMENTS]\n\n"
         "Swap in user space: run a program under a limit of resident memory (the LORM).");
    print_heading("Commands");
    for (const struct cli_command *const *command = cli_commands; *command; command++)
        print_description(printf("  %s", (*command)->name), (*command)->summary);
    print_flags(NULL);
    print_examples("userswap run --lorm 256M --stats sort -S 1G big.txt\n"
                   "userswap doctor\n"
                   "userswap run --help");
}

void cli_print_help(const struct cli_command *command)
{
    if (!command) {
        print_overview();
        return;
    }
    printf("Usage: userswap %s %s\n\n", command->name, command->usage);
    cli_print_wrapped(command->details ? command->details : command->summary, 0);
    print_flags(command->flags);
    if (command->examples)
        print_examples(command->examples);
}
