#include "store/disk/size_limit.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>

#include "os/os.h"

static const os_sigset size_signal = SIGNAL_BIT(SIGXFSZ);
static _Atomic bool size_is_limited;

void size_limit_look(void)
{
    struct rlimit limit = {0};
    if (os_call(SYS_prlimit64, 0, RLIMIT_FSIZE, 0, &limit) < 0 || limit.rlim_cur != RLIM_INFINITY)
        size_is_limited = true;
}

bool size_limit_signal_is_pending(void)
{
    return os_pending_signals() & size_signal;
}

bool size_limit_before_write(void)
{
    return size_is_limited && size_limit_signal_is_pending();
}

long size_limit_checked(long result, bool was_pending)
{
    if (result != -EFBIG)
        return result;
    const struct timespec at_once = {0};
    size_is_limited = true;
    if (!was_pending)
        os_call(SYS_rt_sigtimedwait, &size_signal, 0, &at_once, sizeof size_signal);
    return result;
}
