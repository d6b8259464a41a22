#include "cli/sim/input.h"

#include <string.h>
#include <unistd.h>

#include "cli/common/cli.h"
#include "cli/sim/progress.h"
#include "cli/sim/readers.h"
#include "cli/sim/simulator.h"
#include "os/os.h"

void input_name(const char **path, const char *operand)
{
    if (*path)
        cli_usage_error("one trace at a time: '%s' follows '%s'", operand, *path);
    *path = operand;
}

void input_load(struct references *references, const char *path, const char *column)
{
    if (!path)
        cli_usage_error("a trace is needed, or - for standard input");
    const bool piped = strcmp(path, "-") == 0;
    FILE *const stream = piped ? stdin : fopen(path, "rbe");
    if (!stream)
        cli_fail("cannot open %s: %s", path, strerror(errno));
    if (!isatty(fileno(stream)))
        progress_begin("reading", 0);
    const bool read = references_read(references, stream, column);
    progress_end();
    if (!read)
        cli_fail("%s: %s", piped ? "standard input" : path, references->error);
    if (!piped && fclose(stream) != 0)
        cli_fail("cannot read %s: %s", path, strerror(errno));
}

uint32_t input_least_frames(const struct references *references)
{
    return (uint32_t)MAX(references->recording.lorm_pages, 1);
}

uint32_t input_trusted_frames(const struct references *references)
{
    return (uint32_t)MAX(MIN(2 * references->recording.lorm_pages, MAX_FRAMES), 1);
}
