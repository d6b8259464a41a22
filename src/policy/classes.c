#include "policy/classes.h"

#define POLICY_ADDRESS(symbol) &(symbol),
const struct policy_class *const policy_classes[] = {POLICY_TABLE(POLICY_ADDRESS) NULL};

/* Not strcasecmp, which follows the program's locale: a Turkish I is no i. */
static bool names_match(const char *typed, const char *name)
{
    for (; *name; typed++, name++) {
        const int letter = *typed >= 'A' && *typed <= 'Z' ? *typed - 'A' + 'a' : *typed;
        if (letter != *name)
            return false;
    }
    return *typed == '\0';
}

const struct policy_class *policy_find(const char *name)
{
    for (size_t i = 0; name && policy_classes[i]; i++) {
        if (names_match(name, policy_classes[i]->name))
            return policy_classes[i];
    }
    return NULL;
}
