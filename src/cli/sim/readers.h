/* Reading the two kinds of input. */
#ifndef USERSWAP_CLI_SIM_READERS_H
#define USERSWAP_CLI_SIM_READERS_H

#include "cli/sim/references.h"
#include "cli/sim/source.h"

/* Reads either kind of input. `column` picks one from a table, and may be NULL. These fail with the
 * place and the cause in `error`. */
bool references_read(struct references *references, FILE *stream, const char *column);

/* A file that ends inside a record is whole up to that record. */
bool recorded_read(struct references *references, struct source *source);

bool reference_string_read(struct references *references, struct source *source,
                           const char *column);

#endif
