/* What subcommands share: flags, messages and terminal output. Sizes and durations are read with
 * parse.h and printed with stats/text.h. */
#ifndef USERSWAP_CLI_COMMON_CLI_H
#define USERSWAP_CLI_COMMON_CLI_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "base/text.h"

#define EXIT_USAGE 2

struct cli_flag {
    const char *name;    /* without the dashes */
    const char *operand; /* what help calls the value; NULL if it takes none */
    const char *help;
    char letter;              /* for a short form, or 0 */
    const char *const *words; /* values to complete, NULL-terminated; may be NULL */
    bool optional;            /* the value may be left out, so it only comes after '=' */
};

struct cli_args {
    char **rest;        /* the words not read yet, NULL-terminated */
    const char *value;  /* of the flag or operand that cli_next has just returned */
    bool only_operands; /* "--" has been read */
};

/* Help, the man page and completion all come from this. Text is plain and is wrapped for you. */
struct cli_command {
    const char *name;
    const char *usage;            /* what follows the name */
    const char *summary;          /* one line */
    const char *details;          /* paragraphs, with a newline between them */
    const char *examples;         /* commands, with a newline between them */
    const struct cli_flag *flags; /* ends with an empty row; may be NULL */
    int (*main)(struct cli_args *args);
    int error_status; /* for every failure; 0 for the usual EXIT_USAGE and 1 */
};

extern const struct cli_command *const cli_commands[]; /* NULL-terminated */
extern const struct cli_command *cli_current;          /* NULL until one is chosen */

enum {
    CLI_END = -1,
    CLI_OPERAND = -2,
};

/* Returns the next flag's index in the command's table, CLI_OPERAND or CLI_END. It answers --help
 * and --version, and ends the program with a suggestion at a flag that it does not know. */
int cli_next(struct cli_args *args);

/* The value of `text`, or a usage error that names `what`. */
uint64_t cli_size(const char *what, const char *text);
uint64_t cli_count(const char *what, const char *text);
uint64_t cli_duration(const char *what, const char *text); /* nanoseconds */

/* One line on stderr, with control characters made harmless. */
void cli_warn(const char *format, ...) PRINTF_LIKE(1);
_Noreturn void cli_fail(const char *format, ...) PRINTF_LIKE(1);
_Noreturn void cli_usage_error(const char *format, ...) PRINTF_LIKE(1); /* points at --help */

/* Exits with `status`, or fails if standard output could not be written. */
_Noreturn void cli_exit(int status);

/* These end the program when memory runs out. cli_format's result is for free(). */
void *cli_realloc(void *block, size_t count, size_t size);
void *cli_zeroed(size_t count, size_t size);
char *cli_format(const char *format, ...) PRINTF_LIKE(1);

enum cli_style {
    STYLE_PLAIN,
    STYLE_BOLD,
    STYLE_GOOD,
    STYLE_WARNING,
    STYLE_BAD,
};

/* The escape sequence, or "" unless `stream` is a terminal and NO_COLOR is unset. */
const char *cli_style(FILE *stream, enum cli_style style);

/* Prints text from `column` on, wrapped at 80 with that indent, and a newline. */
void cli_print_wrapped(const char *text, int column);

void cli_print_help(const struct cli_command *command); /* NULL for the overview */

#endif
