/* A running tally of how often a guess has been right, in which old outcomes fade. Threads may race
 * on one, which only blurs it. */
#ifndef USERSWAP_BASE_ODDS_H
#define USERSWAP_BASE_ODDS_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* All zeros has seen nothing. */
struct odds {
    _Atomic uint32_t right, wrong;
};

/* About the last `memory` outcomes count. */
static inline void odds_add(struct odds *odds, uint32_t right, uint32_t wrong, uint32_t memory)
{
    right += odds->right;
    wrong += odds->wrong;
    const uint32_t fade = right + wrong > memory;
    odds->right = right >> fade;
    odds->wrong = wrong >> fade;
}

/* Whether it is right at least that many times in `of`. True while nothing is known. */
static inline bool odds_at_least(const struct odds *odds, uint32_t times, uint32_t of)
{
    return (uint64_t)odds->right * (of - times) >= (uint64_t)odds->wrong * times;
}

#endif
