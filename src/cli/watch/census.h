/* Who holds the memory of a cgroup that neither we nor the kernel can page out. */
#ifndef USERSWAP_CLI_WATCH_CENSUS_H
#define USERSWAP_CLI_WATCH_CENSUS_H

#include <stdint.h>

#include "base/text.h"
#include "budget/cgroup.h"

/* How many bytes that is. A result below `of_interest` may be too high, and is cheaper. */
uint64_t census_unpaged(const struct cgroup_place *group, uint64_t of_interest);

/* Names the largest holder, and what to do about it. */
void census_blame(const struct cgroup_place *group, struct text *text);

/* How many of the group's processes the kernel has killed for lack of memory. */
uint64_t census_kills(const struct cgroup_place *group);

#endif
