#include "cli/sim/readers.h"

#include <string.h>

#include "stats/trace_format.h"

bool references_read(struct references *references, FILE *stream, const char *column)
{
    *references = (struct references){.page_bytes = TRACE_USUAL_PAGE_BYTES};
    struct source source = {.stream = stream};
    const bool is_trace = source_starts_with(&source, TRACE_MAGIC, strlen("\x89uswap"));
    const bool read = is_trace ? recorded_read(references, &source)
                               : reference_string_read(references, &source, column);
    references_finish(references);
    if (source.error)
        return references_fail(references, "%s", strerror(source.error));
    return read;
}
