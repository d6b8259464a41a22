/* Under an automatic LORM a process starts asleep: no pager, filter or thread, and its memory comes
 * from the kernel. It wakes, for good, when the budget will leave no more unpaged. What it has by
 * then is never paged in that process, so no call that is under way can be affected. A forked child
 * can page its copy: see process/heir.h.
 *
 * Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_PRELOAD_SHIM_SLEEP_H
#define USERSWAP_PRELOAD_SHIM_SLEEP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

extern _Atomic bool sleep_lasts __attribute__((visibility("hidden")));

/* Smaller blocks come from glibc, and are metered afterwards. 0 once that has its share. */
extern _Atomic size_t sleep_light_end __attribute__((visibility("hidden")));

/* Once the settings are loaded, and only if they allow it. */
void sleep_begin(void);

/* Whether it began, and so whether large blocks and mappings may be the kernel's. */
bool sleep_has_begun(void);

uint64_t sleep_held(void); /* bytes */

/* From now on new memory is for the pager, which the first such allocation starts. */
void sleep_end(void);

/* Whether `size` more bytes may be left unpaged; if not, the sleep has ended. They count until
 * sleep_dismiss: once the meter has them, or they are gone. */
bool sleep_admit(size_t size);
void sleep_dismiss(size_t size);

/* Whether what the meter has may stay unpaged; if not, the sleep has ended. */
bool sleep_goes_on(void);

/* Whether, with `size` more bytes, it would have more than each of many forked children could keep.
 * Further memory then belongs in the arena. */
bool sleep_outgrows_glibc(size_t size);

/* Whether `size` more bytes in the arena would cost next to nothing. The sleep lasts. */
bool sleep_can_spare(size_t size);

/* Before a fork by a process that has nothing in the arena. */
void sleep_note_small_fork(void);

/* In the child. The second says whether it may keep all that it holds unpaged, if only on trial; if
 * not, the sleep has ended. The third follows for what the pager has taken over. */
void sleep_after_fork(void);
bool sleep_covers_copy(bool may_try);
void sleep_hand_over(size_t size);

/* A child on trial is charged only for what it may have written, as of its last review. It has one
 * thread, so it can still page its copy. The flag outlasts the sleep until the next review. */
extern _Atomic bool sleep_on_trial __attribute__((visibility("hidden")));

/* With signals blocked. The last charges all. After false the trial is over, and the sleep too if
 * the quota had no room. */
bool sleep_extend_trial(bool last);

/* Callbacks, defined in process/heir.c, for the three below. */
void sleep_review_copy(bool last);
void sleep_review_call(long number, const long args[6]);

/* These may start the pager, so they come before any pin is taken. */
static inline void sleep_before_call(long number, const long args[6])
{
    if (sleep_on_trial)
        sleep_review_call(number, args);
}

static inline void sleep_after_growth(void)
{
    if (sleep_on_trial)
        sleep_review_copy(false);
}

static inline void sleep_end_trial(void)
{
    if (sleep_on_trial)
        sleep_review_copy(true);
}

#endif
