/* Closing the userfaultfd would turn absent pages into zeros, and a program can close it behind the
 * library's back. So the kernel is given a reference to it that is no descriptor. */
#ifndef USERSWAP_ENGINE_KEEP_OPEN_H
#define USERSWAP_ENGINE_KEEP_OPEN_H

#include <stdbool.h>

/* Follows each start of an engine. */
void keep_open_start(bool close_is_wrapped);

/* Comes before an absent page can be anything but zeros, inside the barrier. Returns false if
 * nothing may be evicted: there is no such reference yet, or the descriptor was closed already and
 * writes have gone unseen. */
bool keep_open_from_now(void);

#endif
