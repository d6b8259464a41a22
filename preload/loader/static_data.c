/* Learning that an object comes or goes. Every object that the compiler links has start-up code
 * which calls the first of these if anything defines it, just before its constructors, and the
 * second after its destructors. Only a program built for gprof has a first one of its own. */
#include "budget/static_data.h"

#include "loader/bind.h"
#include "memory/statics.h"
#include "shim/aside.h"
#include "shim/shim.h"

SHIM_EXPORT void object_starts(void) __asm__("__gmon_start__");
SHIM_EXPORT void object_ends(void *handle) __asm__("__cxa_finalize");

void object_starts(void)
{
    const struct object object = object_around((uintptr_t)__builtin_return_address(0));
    if (object.zeros.size < STATIC_DATA_LEAST_BYTES ||
        extent_contains(&object.whole, &annexes) || /* that is, our own */
        !shim_preloaded() || bind_has_failed())
        return;
    aside_look();
    if (!aside_is_chosen())
        statics_adopt(&object);
}

void object_ends(void *handle)
{
    void (*const next)(void *) = SHIM_NEXT_NAMED("__cxa_finalize");
    next(handle);
    statics_forget(handle);
}
