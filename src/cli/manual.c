/* userswap manual: prints userswap(1) from the commands' descriptions. The build calls it. */
#include <stdlib.h>
#include <string.h>

#include "cli/common/cli.h"

/* Prints text for troff, with `line_break` in the place of each newline. */
static void print_text(const char *text, const char *line_break)
{
    fputs("\\&", stdout); /* a line that starts with a dot would be a request */
    for (; *text; text++) {
        if (*text == '\n')
            printf("%s\\&", text[1] ? line_break : "");
        else if (*text == '-' || *text == '\\')
            fputs(*text == '-' ? "\\-" : "\\e", stdout);
        else if (*text == '\'')
            fputs("\\(aq", stdout);
        else
            putchar(*text);
    }
}

static void print_flag(const struct cli_flag *flag)
{
    fputs(".TP\n\\fB", stdout);
    if (flag->letter)
        printf("\\-%c, ", flag->letter);
    fputs("\\-\\-", stdout);
    print_text(flag->name, "");
    fputs("\\fR", stdout);
    if (flag->operand)
        printf(flag->optional ? "[=\\fI%s\\fR]" : " \\fI%s\\fR", flag->operand);
    putchar('\n');
    print_text(flag->help, "\n.IP\n");
    putchar('\n');
}

static void print_command(const struct cli_command *command)
{
    printf(".SS userswap %s\n", command->name);
    print_text(command->details ? command->details : command->summary, "\n.PP\n");
    putchar('\n');
    for (const struct cli_flag *flag = command->flags; flag && flag->name; flag++)
        print_flag(flag);
    if (command->examples) {
        puts(".PP\n.RS 4\n.EX");
        print_text(command->examples, "\n");
        puts("\n.EE\n.RE");
    }
}

static const char head[] =
    ".TH USERSWAP 1 \"\" \"userswap " USERSWAP_VERSION "\" \"User Commands\"\n"
    ".nh\n.ad l\n"
    ".SH NAME\n"
    "userswap \\- run programs under a limit of resident memory, with swap in user space\n"
    ".SH SYNOPSIS";

static const char description[] =
    ".SH DESCRIPTION\n"
    "userswap keeps at most a limit of resident memory (the LORM) of a program's allocations in\n"
    "RAM, and the rest in a swap file. It needs no root, no swap device and no change to the\n"
    "program. Every command takes\n.B \\-\\-help\nand\n.BR \\-\\-version .\n"
    ".SH COMMANDS";

static const char tail[] =
    ".SH ENVIRONMENT\n"
    "Each flag of\n.B userswap run\nhas a variable, which also works when\n"
    ".B LD_PRELOAD=libuserswap.so\nis set by hand. An empty variable counts as unset. A bad value\n"
    "ends a preloaded program with status 125 before its\n.BR main .\n"
    ".B NO_COLOR\nturns colour off.\n"
    ".SH CAVEATS\n"
    "Memory is written to the swap file unencrypted. Once a process has managed memory, set-uid\n"
    "programs that it starts gain no privilege, unless it runs with\n.BR \"\\-\\-guard libc\" .\n"
    ".SH SEE ALSO\n.BR userswap (3),\n.BR ld.so (8),\n.BR userfaultfd (2)";

static int print_manual(struct cli_args *args)
{
    if (cli_next(args) != CLI_END)
        cli_usage_error("unexpected '%s'", args->value);
    puts(head);
    for (const struct cli_command *const *command = cli_commands; *command; command++) {
        printf(".B userswap %s\n", (*command)->name);
        print_text((*command)->usage, "\n.br\n");
        puts("\n.br");
    }
    puts(description);
    for (const struct cli_command *const *command = cli_commands; *command; command++)
        print_command(*command);
    puts(tail);
    return EXIT_SUCCESS;
}

const struct cli_command manual_command = {
    .name = "manual",
    .usage = "",
    .summary = "Print the source of the man page.",
    .examples = "userswap manual | man -l -",
    .main = print_manual,
};
