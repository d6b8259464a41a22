#include "process/privilege.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/log.h"
#include "guard/guard.h"
#include "guard/pins.h"
#include "os/os.h"

#define LONGEST_PATH 512 /* a vfork child's stack may be small */

static const char *privilege_of(int directory, const char *path, const struct stat *file)
{
    if ((file->st_mode & S_ISUID) && file->st_uid != os_call(SYS_geteuid))
        return "set-uid";
    if ((file->st_mode & S_ISGID) && (file->st_mode & S_IXGRP) &&
        file->st_gid != os_call(SYS_getegid))
        return "set-gid";
    const bool has_capabilities = directory == AT_FDCWD && os_call(SYS_geteuid) != 0 &&
                                  os_call(SYS_getxattr, path, "security.capability") > 0;
    return has_capabilities ? "file-capability" : NULL;
}

/* Returns whether there is such a program. */
static bool inspect(int directory, const char *path)
{
    struct stat file = {0};
    if (os_call(SYS_newfstatat, directory, path, &file, AT_EMPTY_PATH) != 0 ||
        !S_ISREG(file.st_mode) || !(file.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)))
        return false;
    const char *const privilege = privilege_of(directory, path, &file);
    if (privilege)
        log_warning("%s will run without its %s privilege, because of userswap's system-call "
                    "filter; USERSWAP_GUARD=libc (--guard libc) avoids that",
                    *path ? path : "a program", privilege);
    return true;
}

void privilege_check(int directory, const char *path)
{
    if (guard_took_privileges())
        inspect(directory, path);
}

static const char *search_path(void)
{
    for (char **entry = environ; entry && *entry; entry++) {
        if (strncmp(*entry, "PATH=", strlen("PATH=")) == 0)
            return *entry + strlen("PATH=");
    }
    return "/bin:/usr/bin";
}

void privilege_check_in_path(const char *file)
{
    if (!guard_took_privileges() || !pins_readable(file, 1))
        return;
    if (strchr(file, '/')) {
        inspect(AT_FDCWD, file);
        return;
    }
    char path[LONGEST_PATH];
    for (const char *entry = search_path();; entry++) {
        const int length = (int)strcspn(entry, ":");
        log_format(path, sizeof path, "%.*s%s/%s", length, entry, length ? "" : ".", file);
        entry += length;
        if (inspect(AT_FDCWD, path) || !*entry)
            return;
    }
}
