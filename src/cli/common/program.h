/* Finding a program, the library to preload into it, and whether the two will meet. */
#ifndef USERSWAP_CLI_COMMON_PROGRAM_H
#define USERSWAP_CLI_COMMON_PROGRAM_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#define EXIT_NOT_EXECUTABLE 126
#define EXIT_NOT_FOUND 127

/* Searches PATH as execvp does. Returns 0 or an errno. */
int program_find(const char *name, char path[PATH_MAX]);

struct program_verdict {
    char path[PATH_MAX]; /* the file that gets loaded: for a script, its interpreter */
    const char *problem; /* completes "PATH ..."; NULL if there is none */
    const char *fix;
    uint64_t static_bytes; /* its largest stretch of .bss */
    bool fatal;            /* the program would surely run without a limit, or not at all */
    bool is_go;
    bool missing; /* not at all: `path` does not exist */
};

void program_inspect(const char *path, struct program_verdict *verdict);

/* The shared library that belongs to this command, in the build tree or installed, or NULL. */
const char *program_find_library(void);

/* Puts the library in front of whatever LD_PRELOAD holds. Ends the program if it cannot. */
void program_set_preload(const char *library);

/* setenv, ending the program if it fails. */
void program_set_variable(const char *name, const char *value);

#endif
