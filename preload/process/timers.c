/* libc runs a SIGEV_THREAD timer's function in a thread that has every signal really blocked.
 * That thread gets nothing but the program's own value, and may start after timer_delete. So each
 * distinct function is given an entry point of its own, for good. */
#include "base/log.h"
#include "process/fork.h"
#include "shim/shim.h"

typedef void notify_function(union sigval);

/* clang-format off */
#define EIGHT(F, n) F(n##0) F(n##1) F(n##2) F(n##3) F(n##4) F(n##5) F(n##6) F(n##7)
#define EACH_ENTRY(F) EIGHT(F, 00) EIGHT(F, 01) EIGHT(F, 02) EIGHT(F, 03) \
                      EIGHT(F, 04) EIGHT(F, 05) EIGHT(F, 06) EIGHT(F, 07)
/* clang-format on */
#define ENTRY_COUNT 64

static notify_function *_Atomic functions[ENTRY_COUNT] BULKY;

#define DEFINE_ENTRY(octal)                                                                        \
    static void entry_##octal(union sigval value)                                                  \
    {                                                                                              \
        trap_adopt_mask(0);                                                                        \
        functions[octal](value);                                                                   \
    }
EACH_ENTRY(DEFINE_ENTRY)

static notify_function *entry_for(notify_function *function)
{
#define NAME_ENTRY(octal) entry_##octal,
    static notify_function *const entries[ENTRY_COUNT] = {EACH_ENTRY(NAME_ENTRY)};
    for (size_t i = 0; i < ENTRY_COUNT; i++) {
        notify_function *found = NULL;
        if (atomic_compare_exchange_strong(&functions[i], &found, function) || found == function)
            return entries[i];
    }
    log_warning("more than %d timer functions: this one must not touch managed memory",
                ENTRY_COUNT);
    return function;
}

SHIM_EXPORT int timer_create(clockid_t clock, struct sigevent *event, timer_t *timer)
{
    struct sigevent copy;
    if (event)
        copy = *event;
    if (event && copy.sigev_notify == SIGEV_THREAD && copy.sigev_notify_function) {
        trap_take_over();
        fork_note_thread();
        copy.sigev_notify_function = entry_for(copy.sigev_notify_function);
    }
    return SHIM_NEXT(timer_create)(clock, event ? &copy : NULL, timer);
}
