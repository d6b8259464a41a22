/* userswap doctor: the command, and the checks that need no child and no disk. */
#include "cli/doctor/doctor.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/environment.h"
#include "budget/limit.h"
#include "budget/tree/ledger.h"
#include "cli/common/program.h"
#include "os/os.h"

#define TEXT_COLUMN 23
#define USUAL_MAP_COUNT 65530

static unsigned failures, warnings;

static void print_finding(enum cli_style style, const char *mark, const char *topic, char *text)
{
    text_make_printable(text);
    printf("%s%-6s%s%-17s", cli_style(stdout, style), mark, cli_style(stdout, STYLE_PLAIN), topic);
    cli_print_wrapped(text, TEXT_COLUMN);
}

#define FORMAT_INTO(text, format)                                                                  \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        vsnprintf(text, sizeof(text), format, arguments);                                          \
        va_end(arguments);                                                                         \
    } while (0)

void doctor_ok(const char *topic, const char *format, ...)
{
    char text[2 * PATH_MAX];
    FORMAT_INTO(text, format);
    print_finding(STYLE_GOOD, "ok", topic, text);
}

void doctor_problem(bool failure, const char *topic, const char *fix, const char *format, ...)
{
    char text[2 * PATH_MAX];
    FORMAT_INTO(text, format);
    print_finding(failure ? STYLE_BAD : STYLE_WARNING, failure ? "FAIL" : "warn", topic, text);
    snprintf(text, sizeof text, "fix: %s", fix);
    print_finding(STYLE_PLAIN, "", "", text);
    failures += failure;
    warnings += !failure;
}

/* The number after `key` in a small file, or -1. */
static long read_number(const char *path, const char *key)
{
    char text[4096];
    const char *const found = os_read_file(path, text, sizeof text) > 0 ? strstr(text, key) : NULL;
    return found ? strtol(found + strlen(key), NULL, 10) : -1;
}

static bool can_get_huge_page(void)
{
    char *const area = os_alloc(2 * CHUNK_BYTES);
    if (!area)
        return false;
    char *const page = (char *)align_up((uintptr_t)area, CHUNK_BYTES);
    const long before = read_number("/proc/self/smaps_rollup", "AnonHugePages:");
    if (madvise(page, CHUNK_BYTES, MADV_HUGEPAGE) == 0)
        *(volatile char *)page = 1;
    const long after = read_number("/proc/self/smaps_rollup", "AnonHugePages:");
    os_free(area, 2 * CHUNK_BYTES);
    return after > before;
}

static void check_huge_pages(void)
{
    if (PAGE_BYTES > PAGE_LEAST_BYTES)
        doctor_ok("huge pages", "not used, since every page has %s", text_bytes(PAGE_BYTES).text);
    else if (can_get_huge_page())
        doctor_ok("huge pages", "available");
    else
        doctor_problem(false, "huge pages",
                       "as root, echo madvise > /sys/kernel/mm/transparent_hugepage/enabled",
                       "none to be had, so sequential access is slower");
}

static void check_memory_limit(void)
{
    const struct memory_limit limit = limit_now();
    if (limit.bytes == 0)
        doctor_problem(false, "memory limit",
                       "mount /proc and /sys/fs/cgroup, or give --lorm a size",
                       "cannot be read, so a LORM of auto has nothing to follow");
    else if (limit.spare_bytes < 8 << 20)
        doctor_problem(false, "memory limit", "raise the limit, or stop what else runs under it",
                       "%s (%s), with almost nothing to spare", text_bytes(limit.bytes).text,
                       limit_kind_name(limit.kind));
    else
        doctor_ok("memory limit", "%s (%s), of which %s is free for a LORM",
                  text_bytes(limit.bytes).text, limit_kind_name(limit.kind),
                  text_bytes((uint64_t)limit.spare_bytes).text);
}

static void check_shared_memory(void)
{
    struct ledger ledger;
    const int error = ledger_open(&ledger);
    if (error < 0) {
        doctor_problem(false, "shared memory",
                       "allow System V shared memory (shmget) in the sandbox",
                       "%s, so stat, set and a shared LORM will not work", strerror(-error));
        return;
    }
    ledger_close(&ledger);
    doctor_ok("shared memory", "works, for stat, set and a shared LORM");
}

static void check_address_space(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        doctor_problem(false, "address space", "ulimit -v unlimited",
                       "limited to %s, and swapped memory counts towards that",
                       text_bytes(limit.rlim_cur).text);
}

/* Returns the count, or the usual one, which the library assumes too. */
static uint64_t check_map_count(void)
{
    const long count = read_number("/proc/sys/vm/max_map_count", "");
    if (count >= USUAL_MAP_COUNT)
        doctor_ok("vm.max_map_count", "%ld", count);
    else if (count < 0)
        doctor_problem(false, "vm.max_map_count", "mount /proc", "cannot be read");
    else
        doctor_problem(false, "vm.max_map_count", "as root, sysctl vm.max_map_count=1048576",
                       "only %ld, so the mprotect engine keeps fewer scattered pages", count);
    return count > 0 ? (uint64_t)count : USUAL_MAP_COUNT;
}

static void check_machine(void)
{
    if (environment_read(environ, true)) {
        environment_warn(environ);
    } else {
        doctor_problem(true, "settings", "correct or unset it; see 'userswap run --help'",
                       "a USERSWAP_ variable has a bad value, so nothing else was tried");
        return;
    }
    const char *const library = program_find_library();
    bool uses_mprotect = false;
    if (library) {
        doctor_ok("library", "%s", library);
        uses_mprotect = doctor_check_paging(library);
    } else {
        doctor_problem(true, "library", "build or install userswap again",
                       "no " USERSWAP_SONAME " beside this command or in " USERSWAP_LIBDIR);
    }
    check_huge_pages();
    const struct disk_findings disk = doctor_check_disk();
    doctor_check_compression(&disk);
    check_memory_limit();
    check_shared_memory();
    check_address_space();
    const uint64_t map_count = check_map_count();
    if (uses_mprotect)
        doctor_check_scattering(map_count, &disk);
}

static const char *const self_tests[] = {"paging", "guard", NULL};

static const struct cli_flag flags[] = {
    {.name = "self-test",
     .operand = "WHAT",
     .help = "Try only paging, or the guard, in this process. The doctor runs this with the "
             "library preloaded.",
     .words = self_tests},
    {0},
};

static int doctor(struct cli_args *args)
{
    const char *program = NULL;
    for (int item; (item = cli_next(args)) != CLI_END;) {
        if (item != CLI_OPERAND)
            return doctor_self_test(args->value);
        if (program)
            cli_usage_error("unexpected '%s'; give one program, without arguments", args->value);
        program = args->value;
    }
    check_machine();
    if (program)
        doctor_check_program(program);
    if (failures || warnings)
        printf("\n%u failure%s, %u warning%s.\n", failures, failures == 1 ? "" : "s", warnings,
               warnings == 1 ? "" : "s");
    else
        puts("\nEverything works.");
    return failures ? EXIT_FAILURE : EXIT_SUCCESS;
}

const struct cli_command doctor_command = {
    .name = "doctor",
    .usage = "[PROGRAM]",
    .summary = "Find out what works on this machine, and for a program.",
    .details =
        "Tries each engine, the system-call guard, huge pages, the swap directory and compression, "
        "reads the memory limit, and checks that PROGRAM would load the library. Each problem "
        "comes with its fix. The USERSWAP_ variables apply.\n"
        "The exit status is 1 if something would keep userswap from working, and 0 if there "
        "are only warnings.",
    .examples = "userswap doctor\n"
                "USERSWAP_DIR=/scratch userswap doctor python3",
    .flags = flags,
    .main = doctor,
};
