/* The live policies. To add one, write its file and add a row here. */
#ifndef USERSWAP_POLICY_CLASSES_H
#define USERSWAP_POLICY_CLASSES_H

#include "policy/policy.h"

#define POLICY_TABLE(ROW)                                                                          \
    ROW(policy_fifo)                                                                               \
    ROW(policy_lru)                                                                                \
    ROW(policy_second_chance)                                                                      \
    ROW(policy_clock)                                                                              \
    ROW(policy_pageout)                                                                            \
    ROW(policy_fat_chance)                                                                         \
    ROW(policy_s3fifo)

#define POLICY_DECLARE(symbol) extern const struct policy_class symbol;
POLICY_TABLE(POLICY_DECLARE)
#undef POLICY_DECLARE

/* The policies that can run live, the default first, and then NULL. */
extern const struct policy_class *const policy_classes[];

/* A policy that can run live, by its case-insensitive name, or NULL. */
const struct policy_class *policy_find(const char *name);

#endif
