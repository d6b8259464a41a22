/* What USERSWAP_STATS asks for at exit. */
#ifndef USERSWAP_STATS_EXIT_H
#define USERSWAP_STATS_EXIT_H

#include <stdint.h>

/* Once the settings are read; later calls do nothing. */
void stats_prepare(void);

/* Reports once in each process. `lorm` is called only if there is to be a report. */
void stats_report(uint64_t (*lorm)(void));

#endif
