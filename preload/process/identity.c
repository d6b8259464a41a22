/* Namespaces and credentials. The helper thread steps aside for these: the kernel refuses some of
 * them to a process with threads, and libc would leave the helper with the old privileges. The
 * swap file is created first, since its directory may be out of reach afterwards. */
#include "process/identity.h"

#include <grp.h>
#include <limits.h>
#include <sched.h>
#include <unistd.h>

#include "base/config.h"
#include "guard/pins.h"
#include "os/os.h"
#include "pager/pager.h"
#include "service/service.h"
#include "shim/shim.h"
#include "shim/sleep.h"

void identity_before_change(void)
{
    sleep_end_trial();
    pager_open_swap_file();
    service_pause();
}

#define WITHOUT_HELPER(name, parameters, ...)                                                      \
    SHIM_EXPORT int name parameters                                                                \
    {                                                                                              \
        identity_before_change();                                                                  \
        const int result = SHIM_NEXT(name)(__VA_ARGS__);                                           \
        service_resume();                                                                          \
        return result;                                                                             \
    }

WITHOUT_HELPER(unshare, (int flags), flags)
WITHOUT_HELPER(setns, (int fd, int kind), fd, kind)
WITHOUT_HELPER(setuid, (uid_t user), user)
WITHOUT_HELPER(setgid, (gid_t group), group)
WITHOUT_HELPER(seteuid, (uid_t user), user)
WITHOUT_HELPER(setegid, (gid_t group), group)
WITHOUT_HELPER(setreuid, (uid_t real, uid_t effective), real, effective)
WITHOUT_HELPER(setregid, (gid_t real, gid_t effective), real, effective)
WITHOUT_HELPER(setresuid, (uid_t real, uid_t effective, uid_t saved), real, effective, saved)
WITHOUT_HELPER(setresgid, (gid_t real, gid_t effective, gid_t saved), real, effective, saved)
WITHOUT_HELPER(initgroups, (const char *user, gid_t group), user, group)

SHIM_EXPORT int setgroups(size_t count, const gid_t *groups)
{
    struct pins pins = {0};
    sleep_end_trial();
    pins_add(&pins, groups, MIN(count, NGROUPS_MAX) * sizeof *groups, ACCESS_READ);
    identity_before_change();
    const int result = SHIM_NEXT(setgroups)(count, groups);
    service_resume();
    pins_release(&pins);
    return result;
}

SHIM_EXPORT int chroot(const char *path)
{
    struct pins pins = {0};
    sleep_end_trial();
    if (sleep_lasts && sleep_held() >= config.threshold)
        (void)shim_engage(); /* afterwards the limit and the swap directory may be out of reach */
    pager_open_swap_file();
    pins_add_string(&pins, path);
    const int result = SHIM_NEXT(chroot)(path);
    pins_release(&pins);
    return result;
}
