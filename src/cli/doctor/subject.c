/* The checks of the program that the user has named. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/config.h"
#include "budget/static_data.h"
#include "cli/common/program.h"
#include "cli/doctor/doctor.h"
#include "store/backing.h"

/* A runtime that sizes its heap from the memory limit, and stops there though swap is left. */
struct runtime {
    const char *name, *flag, *variable;
    const char *signs[3]; /* in the variable, that the user has chosen a size */
};

static const struct runtime runtimes[] = {
    {"node", "--max-old-space-size=4096", "NODE_OPTIONS", {"old-space-size", "old_space_size"}},
    {"java", "-Xmx4g", "JAVA_TOOL_OPTIONS", {"-Xmx", "MaxRAM=", "MaxHeapSize"}},
};

static bool has_chosen_size(const struct runtime *runtime)
{
    const char *const options = getenv(runtime->variable);
    for (size_t i = 0; options && i < COUNT_OF(runtime->signs); i++) {
        if (runtime->signs[i] && strstr(options, runtime->signs[i]))
            return true;
    }
    return false;
}

static void check_heap_size(const char *path)
{
    const struct memory_limit limit = limit_now();
    char real[PATH_MAX];
    if (limit.bytes == 0 || limit.kind == LIMIT_MACHINE || !realpath(path, real))
        return;
    for (const struct runtime *runtime = runtimes; runtime < runtimes + COUNT_OF(runtimes);
         runtime++) {
        if (strcmp(basename(real), runtime->name) != 0 || has_chosen_size(runtime))
            continue;
        char *const fix =
            cli_format("give it the size that it needs, such as %s, as a flag or in %s",
                       runtime->flag, runtime->variable);
        doctor_problem(false, "heap size", fix,
                       "%s sizes its heap from the limit of %s, and so will not use swap",
                       runtime->name, text_bytes(limit.bytes).text);
        free(fix);
    }
}

static void check_static_data(uint64_t size)
{
    if (size < STATIC_DATA_LEAST_BYTES)
        return;
    const struct quantity amount = text_bytes(size);
    if (config.page_cache == PAGE_CACHE_OFF) {
        doctor_problem(false, "static data", "unset USERSWAP_PAGE_CACHE",
                       "%s, which only the page cache can page", amount.text);
        return;
    }
    if (!static_data_is_large(size)) {
        doctor_ok("static data", "%s, too little of the limit to be paged", amount.text);
        return;
    }
    const long fd = backing_create(size);
    if (fd < 0) {
        doctor_problem(false, "static data", "allow a file of that size in a --dir on a local disk",
                       "%s cannot be paged: %s", amount.text, backing_explain(fd));
        return;
    }
    close((int)fd);
    if (access("/proc/self/pagemap", R_OK) != 0)
        doctor_problem(false, "static data", "mount /proc, or raise the limit by that much",
                       "%s cannot be paged without /proc/self/pagemap", amount.text);
    else
        doctor_ok("static data", "%s, paged under the memory limit", amount.text);
}

void doctor_check_program(const char *name)
{
    char path[PATH_MAX];
    const int error = program_find(name, path);
    if (error) {
        doctor_problem(true, "program", "check its name, its permissions and PATH", "%s: %s", name,
                       strerror(error));
        return;
    }
    struct program_verdict verdict;
    program_inspect(path, &verdict);
    if (verdict.problem)
        doctor_problem(verdict.fatal, "program", verdict.fix, "%s %s", verdict.path,
                       verdict.problem);
    else
        doctor_ok("program", "%s will load the library", verdict.path);
    if (!verdict.fatal && !verdict.is_go) {
        check_static_data(verdict.static_bytes);
        check_heap_size(verdict.path);
    }
}
