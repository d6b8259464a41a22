/* The parts of `userswap doctor`. Each check tries the real thing and prints what it found. */
#ifndef USERSWAP_CLI_DOCTOR_DOCTOR_H
#define USERSWAP_CLI_DOCTOR_DOCTOR_H

#include "cli/common/cli.h"

/* A warning means slower or riskier; a failure means that userswap cannot do its job. */
void doctor_ok(const char *topic, const char *format, ...) PRINTF_LIKE(2);
void doctor_problem(bool failure, const char *topic, const char *fix, const char *format, ...)
    PRINTF_LIKE(4);

void doctor_check_paging(const char *library);
void doctor_check_disk(void);
void doctor_check_program(const char *name);

/* Runs in the preloaded child that doctor_check_paging starts. Returns its exit status. */
int doctor_self_test(const char *what);

#endif
