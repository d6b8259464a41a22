/* Which static data is paged. The command and the shim go by the same rule. */
#ifndef USERSWAP_BUDGET_STATIC_DATA_H
#define USERSWAP_BUDGET_STATIC_DATA_H

#include "base/config.h"
#include "budget/limit.h"
#include "os/os.h"

/* Less is never worth a file, and this much is worth a look at the limit. */
#define STATIC_DATA_LEAST_BYTES ((uint64_t)4 << 20)

static inline bool static_data_is_large(uint64_t size)
{
    if (size < MAX(STATIC_DATA_LEAST_BYTES, config.threshold))
        return false;
    const struct memory_limit limit = limit_now();
    return limit.bytes != 0 && size >= limit.bytes / 16;
}

#endif
