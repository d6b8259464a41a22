/* The parts of `userswap doctor`. Each check tries the real thing and prints what it found. */
#ifndef USERSWAP_CLI_DOCTOR_DOCTOR_H
#define USERSWAP_CLI_DOCTOR_DOCTOR_H

#include "cli/common/cli.h"

/* A warning means slower or riskier; a failure means that userswap cannot do its job. */
void doctor_ok(const char *topic, const char *format, ...) PRINTF_LIKE(2);
void doctor_problem(bool failure, const char *topic, const char *fix, const char *format, ...)
    PRINTF_LIKE(4);

struct disk_findings {
    bool usable;          /* writing there works, and frees memory */
    double round_trip_ns; /* to write a page and read it back, in long runs; 0 if not measured */
    double single_read_ns;
};

/* Returns whether programs will get the mprotect engine. */
bool doctor_check_paging(const char *library);
struct disk_findings doctor_check_disk(void);
void doctor_check_compression(const struct disk_findings *disk);
void doctor_check_scattering(uint64_t map_count, const struct disk_findings *disk);
void doctor_check_program(const char *name);

/* Runs in the preloaded child that doctor_check_paging starts. Returns its exit status. */
int doctor_self_test(const char *what);

#endif
