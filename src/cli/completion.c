/* userswap completion: prints a bash script made from the commands' flags. */
#include <stdlib.h>

#include "cli/common/cli.h"

/* Bash splits "--flag=value" into three words. */
static const char script[] =
    "_userswap() {\n"
    "    local word=${COMP_WORDS[COMP_CWORD]} command=${COMP_WORDS[1]} flag='' flags='' i\n"
    "    local -A values=()\n"
    "    COMPREPLY=()\n"
    "    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then\n"
    "        _userswap_offer -W \"$(_userswap_commands) help --help --version\"\n"
    "        return\n"
    "    fi\n"
    "    _userswap_flags\n"
    "    for ((i = 2; i < COMP_CWORD; i++)); do\n"
    "        if [[ ${COMP_WORDS[i]} == = ]]; then\n"
    "            flag=${COMP_WORDS[i - 1]}\n"
    "        elif [[ $flag ]]; then\n"
    "            flag=''\n"
    "        elif [[ ${COMP_WORDS[i]} == -* ]]; then\n"
    "            [[ ${values[${COMP_WORDS[i]}]+set} ]] && flag=${COMP_WORDS[i]}\n"
    "        elif [[ $command == run ]]; then\n"
    "            declare -F _command_offset >/dev/null && _command_offset \"$i\"\n"
    "            return\n"
    "        fi\n"
    "    done\n"
    "    [[ $word == = ]] && word='' flag=${COMP_WORDS[COMP_CWORD - 1]}\n"
    "    if [[ $flag ]]; then\n"
    "        _userswap_offer -W \"${values[$flag]-}\"\n"
    "    elif [[ $word == -* ]]; then\n"
    "        _userswap_offer -W \"$flags --help --version\"\n"
    "    elif [[ $command == run || $command == doctor ]]; then\n"
    "        _userswap_offer -c\n"
    "    fi\n"
    "}\n\n"
    "_userswap_offer() {\n"
    "    mapfile -t COMPREPLY < <(compgen \"$@\" -- \"$word\")\n"
    "}\n\n"
    "complete -o default -F _userswap userswap";

static void print_values(const char *dashes, const char *name, const char *const *word)
{
    printf("        values[%s%s]='", dashes, name);
    for (; word && *word; word++)
        printf("%s%s", *word, word[1] ? " " : "");
    puts("'");
}

static void print_case(const struct cli_command *command)
{
    printf("    %s)\n", command->name);
    for (const struct cli_flag *flag = command->flags; flag && flag->name; flag++) {
        printf("        flags+=' --%s'\n", flag->name);
        if (flag->operand && !flag->optional)
            print_values("--", flag->name, flag->words);
        if (flag->operand && flag->letter)
            print_values("-", (const char[]){flag->letter, '\0'}, flag->words);
    }
    puts("        ;;");
}

static int print_completion(struct cli_args *args)
{
    if (cli_next(args) != CLI_END)
        cli_usage_error("unexpected '%s'", args->value);
    fputs("# shellcheck shell=bash\n_userswap_commands() {\n    echo", stdout);
    for (const struct cli_command *const *command = cli_commands; *command; command++)
        printf(" %s", (*command)->name);
    puts("\n}\n\n_userswap_flags() {\n    case $command in");
    for (const struct cli_command *const *command = cli_commands; *command; command++)
        print_case(*command);
    puts("    esac\n}\n");
    puts(script);
    return EXIT_SUCCESS;
}

const struct cli_command completion_command = {
    .name = "completion",
    .usage = "",
    .summary = "Print the completion script for bash.",
    .examples = "source <(userswap completion)",
    .main = print_completion,
};
