/* Reading the settings from the environment into `config`. */
#ifndef USERSWAP_BASE_ENVIRONMENT_H
#define USERSWAP_BASE_ENVIRONMENT_H

#include "base/config.h"

/* Reads the environment on the first call, without malloc; later calls repeat the answer.
 * Returns false after printing one line about a bad value. */
bool environment_load(bool preloaded);

/* The two steps of environment_load, for a given environment and not thread-safe: read the values,
 * then warn of what looks like a mistake. */
bool environment_read(char *const *environment, bool preloaded);
void environment_warn(char *const *entry);

#endif
