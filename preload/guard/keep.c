/* When a thread dies, the kernel walks the list of the robust mutexes that it holds, and silently
 * gives up at one that is not resident. */
#include <pthread.h>

#include "guard/guard.h"
#include "shim/shim.h"

SHIM_EXPORT int pthread_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes)
{
    int robustness = PTHREAD_MUTEX_STALLED;
    if (attributes && arena_contains(mutex) &&
        pthread_mutexattr_getrobust(attributes, &robustness) == 0 &&
        robustness == PTHREAD_MUTEX_ROBUST)
        guard_keep(mutex, sizeof(pthread_mutex_t));
    return SHIM_NEXT(pthread_mutex_init)(mutex, attributes);
}
