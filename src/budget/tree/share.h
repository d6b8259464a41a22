/* How much of a LORM one of the processes that draw on it should hold. Each applies these rules to
 * itself, so nobody waits for anybody. Pure arithmetic, in bytes. */
#ifndef USERSWAP_BUDGET_TREE_SHARE_H
#define USERSWAP_BUDGET_TREE_SHARE_H

#include <stdbool.h>
#include <stdint.h>

#define SHARE_FLOOR_BYTES (UINT64_C(512) << 10)
#define NOBODY_HUNGRY UINT64_MAX

struct share_view {
    uint64_t total;
    uint64_t floor;          /* every member's, whatever the others hold */
    uint64_t reserve;        /* of the total, what is kept for newcomers */
    uint64_t others;         /* what the other members hold */
    uint64_t poorest_hungry; /* the least that another member holds while it stalls for more */
    uint64_t held;
    uint64_t resident;
};

uint64_t share_floor(uint64_t total);
uint64_t share_reserve(uint64_t total);

/* Each returns what to hold from now on, in whole pages. */

/* When the members together hold too much. */
uint64_t share_fit(const struct share_view *view);

/* For a member that has run out and needs `wanted` more than is resident. */
uint64_t share_grow(const struct share_view *view, uint64_t wanted);

/* Towards equal shares, while a poorer member is hungry. */
uint64_t share_level(const struct share_view *view);

/* For a member that has not asked for more lately: gives up what it does not fill. */
uint64_t share_trim(const struct share_view *view);

/* For a member that has not stalled lately: gives up some of what it fills, if anyone is hungry. */
uint64_t share_probe(const struct share_view *view);

/* For a member about to fork: what it and its child can each hold. */
uint64_t share_split(const struct share_view *view);

#endif
