#include "cli/common/cli.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/parse.h"
#include "os/os.h"

const struct cli_command *cli_current;

/* ---- Messages ---- */

__attribute__((format(printf, 1, 0))) static void say(const char *format, va_list arguments)
{
    char line[8192];
    vsnprintf(line, sizeof line, format, arguments);
    text_make_printable(line);
    fprintf(stderr, "userswap: %s\n", line);
}

#define SAY(format)                                                                                \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        say(format, arguments);                                                                    \
        va_end(arguments);                                                                         \
    } while (0)

static int failure_status(int usual)
{
    return cli_current && cli_current->error_status ? cli_current->error_status : usual;
}

void cli_warn(const char *format, ...)
{
    SAY(format);
}

void cli_fail(const char *format, ...)
{
    SAY(format);
    exit(failure_status(EXIT_FAILURE));
}

void cli_usage_error(const char *format, ...)
{
    SAY(format);
    fprintf(stderr, "Try 'userswap %s%s--help'.\n", cli_current ? cli_current->name : "",
            cli_current ? " " : "");
    exit(failure_status(EXIT_USAGE));
}

void cli_exit(int status)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        cli_fail("cannot write to standard output: %s", strerror(errno));
    exit(status);
}

/* ---- Memory ---- */

void *cli_realloc(void *block, size_t count, size_t size)
{
    void *const result = reallocarray(block, count ? count : 1, size);
    if (!result)
        cli_fail("out of memory");
    return result;
}

void *cli_zeroed(size_t count, size_t size)
{
    char *const result = calloc(count ? count : 1, size);
    if (!result)
        cli_fail("out of memory");
    /* The large ones are the simulator's tables, which it reads at random. */
    if (count * size >= 2 * CHUNK_BYTES) {
        const size_t head = -(uintptr_t)result % CHUNK_BYTES;
        madvise(result + head, align_down(count * size - head, CHUNK_BYTES), MADV_HUGEPAGE);
    }
    return result;
}

char *cli_format(const char *format, ...)
{
    char *result = NULL;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&result, format, arguments);
    va_end(arguments);
    if (length < 0)
        cli_fail("out of memory");
    return result;
}

/* ---- Flags ---- */

static const struct cli_flag *find_flag(const char *word, size_t length)
{
    const struct cli_flag *flag = cli_current ? cli_current->flags : NULL;
    char typed[PARSE_MAX_LENGTH];
    const size_t dashes = word[1] == '-' ? 2 : 1;
    snprintf(typed, sizeof typed, "%.*s", (int)(length - dashes), word + dashes);
    struct suggestion suggestion = {.typed = typed};
    for (; flag && flag->name; flag++) {
        if (dashes == 2 ? strcmp(typed, flag->name) == 0 : length == 2 && word[1] == flag->letter)
            return flag;
        parse_suggest(&suggestion, flag->name);
    }
    parse_suggest(&suggestion, "help");
    parse_suggest(&suggestion, "version");
    if (suggestion.best)
        cli_usage_error("unknown flag '%.*s'; did you mean '--%s'?", (int)length, word,
                        suggestion.best);
    cli_usage_error("unknown flag '%.*s'", (int)length, word);
}

static int read_flag(struct cli_args *args, const char *word)
{
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0) {
        cli_print_help(cli_current);
        cli_exit(EXIT_SUCCESS);
    }
    if (strcmp(word, "--version") == 0 || strcmp(word, "-V") == 0) {
        puts("userswap " USERSWAP_VERSION);
        cli_exit(EXIT_SUCCESS);
    }
    const size_t length = strcspn(word, "=");
    const struct cli_flag *const flag = find_flag(word, length);
    args->value = word[length] ? word + length + 1 : NULL;
    if (args->value && !flag->operand)
        cli_usage_error("--%s takes no value", flag->name);
    if (!args->value && flag->operand && !flag->optional) {
        if (!*args->rest || strcmp(*args->rest, "--") == 0)
            cli_usage_error("--%s needs a value: --%s %s", flag->name, flag->name, flag->operand);
        args->value = *args->rest++;
    }
    return (int)(flag - cli_current->flags);
}

int cli_next(struct cli_args *args)
{
    if (*args->rest && !args->only_operands && strcmp(*args->rest, "--") == 0) {
        args->only_operands = true;
        args->rest++;
    }
    if (!*args->rest)
        return CLI_END;
    const char *const word = *args->rest++;
    if (!args->only_operands && word[0] == '-' && word[1])
        return read_flag(args, word);
    args->value = word;
    return CLI_OPERAND;
}

static uint64_t convert(bool (*parse)(const char *, uint64_t *), const char *accepted,
                        const char *what, const char *text)
{
    uint64_t value = 0;
    if (!parse(text, &value))
        cli_usage_error("%s: bad value '%.*s'; expected %s", what, PARSE_MAX_LENGTH, text,
                        accepted);
    return value;
}

uint64_t cli_size(const char *what, const char *text)
{
    return convert(parse_size, SIZE_EXAMPLES, what, text);
}

uint64_t cli_count(const char *what, const char *text)
{
    return convert(parse_count, "a whole number", what, text);
}

uint64_t cli_duration(const char *what, const char *text)
{
    return convert(parse_duration, DURATION_EXAMPLES, what, text);
}

/* ---- Output ---- */

const char *cli_style(FILE *stream, enum cli_style style)
{
    static const char *const sequences[] = {"\033[0m", "\033[1m", "\033[32m", "\033[33m",
                                            "\033[31m"};
    const char *const no_color = getenv("NO_COLOR"), *const terminal = getenv("TERM");
    const bool wanted = !(no_color && *no_color) && !(terminal && strcmp(terminal, "dumb") == 0);
    return wanted && isatty(fileno(stream)) ? sequences[style] : "";
}

void cli_print_wrapped(const char *text, int column)
{
    for (int at = column; *text;) {
        const int length = (int)strcspn(text, " \n");
        if (at > column && at + 1 + length > 80) {
            printf("\n%*s", column, "");
            at = column;
        }
        at += printf("%s%.*s", at > column ? " " : "", length, text);
        text += length;
        if (*text == '\n' && text[1]) {
            printf("\n\n%*s", column, "");
            at = column;
        }
        text += strspn(text, " \n");
    }
    putchar('\n');
}
