/* The program may take every mapping that the kernel allows, and paging needs a few. So some are
 * held in reserve. What is drawn is put back as soon as the kernel has it to give, before the
 * program runs again, so only another thread can take it meanwhile. Callers have signals blocked.
 */
#ifndef USERSWAP_BASE_RESERVE_H
#define USERSWAP_BASE_RESERVE_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>

#define RESERVE_MAPPINGS 48U

void reserve_start(void); /* acts once */

/* Those that have been drawn and not yet put back. */
uint32_t reserve_missing(void);

/* Lets go of one. Returns false if there is none. */
bool reserve_draw(void);

void reserve_restock(void);

/* After a step has failed with the whole reserve drawn. If mappings are what is lacking and the
 * program has another thread, warns once and gives that a moment to release some. Returns whether
 * to try again; `doubts` starts at 0. */
bool reserve_wait(uint32_t *doubts);

/* A step returns a negative errno if it fails, and may then be repeated. This repeats it while it
 * lacks a mapping that the reserve has. */
#define reserve_try(step)                                                                          \
    __extension__({                                                                                \
        __typeof__(step) tried_ = 0;                                                               \
        for (uint32_t draws_ = 0;                                                                  \
             (tried_ = (step)) == -ENOMEM && draws_++ < RESERVE_MAPPINGS && reserve_draw();)       \
            continue;                                                                              \
        tried_;                                                                                    \
    })

/* Likewise, and then for as long as reserve_wait says. */
#define reserve_insist(step)                                                                       \
    __extension__({                                                                                \
        __typeof__(step) insisted_ = 0;                                                            \
        for (uint32_t doubts_ = 0;                                                                 \
             (insisted_ = reserve_try(step)) == -ENOMEM && reserve_wait(&doubts_);)                \
            continue;                                                                              \
        insisted_;                                                                                 \
    })

/* For a step that allocates, and returns false or NULL if it cannot. Returns whether it did. */
#define reserve_obtain(step) (reserve_insist((step) ? 0 : -ENOMEM) == 0)

#endif
