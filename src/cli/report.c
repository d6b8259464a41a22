/* `userswap report`: plots and advice from a trace. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "cli/common/cli.h"
#include "cli/report/page.h"
#include "cli/sim/input.h"

enum {
    OUTPUT,
    COLUMN
};

static const struct cli_flag flags[] = {
    [OUTPUT] = {"output", "FILE", .help = "Where the page goes; - is standard output.",
                .letter = 'o'},
    [COLUMN] = COLUMN_FLAG,
    {0},
};

static bool same_file(const char *a, const char *b)
{
    struct stat first, second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

static void save(const struct report *report, const char *path)
{
    FILE *const out = fopen(path, "we");
    if (!out)
        cli_fail("cannot create %s: %s", path, strerror(errno));
    page_write(out, report);
    if (fflush(out) != 0 || ferror(out) || fclose(out) != 0)
        cli_fail("cannot write %s: %s", path, strerror(errno));
    char *const advice = page_advice(report);
    puts(advice);
    free(advice);
}

static int report_main(struct cli_args *args)
{
    static struct report report;
    const char *output = NULL, *column = NULL;
    for (int flag; (flag = cli_next(args)) != CLI_END;) {
        if (flag == CLI_OPERAND)
            input_name(&report.path, args->value);
        else
            *(flag == OUTPUT ? &output : &column) = args->value;
    }
    if (!output)
        cli_usage_error("say where the page goes: -o FILE.html");
    if (report.path && same_file(report.path, output))
        cli_usage_error("-o %s would overwrite the trace", output);
    input_load(&report.references, report.path, column);
    curves_compute(&report.curves, &report.references);
    timeline_compute(&report.timeline, &report.references);
    if (strcmp(output, "-") == 0)
        page_write(stdout, &report);
    else
        save(&report, output);
    references_release(&report.references);
    return EXIT_SUCCESS;
}

const struct cli_command report_command = {
    .name = "report",
    .usage = "TRACE -o FILE.html",
    .summary = "Turn a trace into a page of plots and advice.",
    .details = "The page is one file that needs no network. It shows memory and faults over time, "
               "the working set, and the faults to expect from each policy at larger LORMs. The "
               "advice is printed as well.\n"
               "Record with a LORM well below what the program needs: a trace says nothing of "
               "smaller ones. TRACE may also be a reference string, as for 'userswap simulate'.",
    .examples = "userswap run --lorm 32M --trace job.trace -- ./job\n"
                "userswap report job.trace -o job.html",
    .flags = flags,
    .main = report_main,
};
