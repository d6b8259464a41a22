/* Starting other programs. The kernel reads the arguments, and libc's spawned child reads all that
 * it is given with every signal blocked, so both are pinned for the length of the call. */
#include "process/exec.h"

#include <alloca.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <wordexp.h>

#include "pager/pager.h"
#include "process/fork.h"
#include "process/privilege.h"
#include "shim/shim.h"
#include "signals/stacks.h"

/* No entry in libc's private array of file actions is larger. */
#define FILE_ACTION_BYTES 32

static void pin_command(struct pins *pins, const char *path, char *const *argv, char *const *envp)
{
    pins_add_string(pins, path);
    pins_add_strings(pins, argv);
    pins_add_strings(pins, envp);
}

/* ---- exec ---- */

#define IN_PATH INT_MIN /* in place of a directory */

static void check_privilege(int directory, const char *path)
{
    if (directory == IN_PATH)
        privilege_check_in_path(path);
    else
        privilege_check(directory, path);
}

static struct pins *begin_exec(struct pins *own, int directory, const char *path, char *const *argv,
                               char *const *envp)
{
    struct pins *const pins = fork_in_vfork_child() ? fork_borrowed_pins() : own;
    pin_command(pins, path, argv, envp);
    if (directory == IN_PATH && envp != environ)
        pins_add_strings(pins, environ);
    check_privilege(directory, path);
    pager_before_exec();
    trap_before_exec(fork_is_alone());
    return pins;
}

static long end_exec(struct pins *pins, long result)
{
    trap_after_exec();
    pins_release(pins);
    return result;
}

long exec_syscall(long number, const long args[6])
{
    const long *const command = number == SYS_execveat ? args + 1 : args;
    struct pins own = {0};
    struct pins *const pins =
        begin_exec(&own, number == SYS_execveat ? (int)args[0] : AT_FDCWD, (char *)command[0],
                   (char **)command[1], (char **)command[2]);
    return end_exec(pins, cpu_syscall(number, args[0], args[1], args[2], args[3], args[4], 0));
}

static int exec_path(const char *path, char *const *argv, char *const *envp)
{
    struct pins own = {0};
    struct pins *const pins = begin_exec(&own, AT_FDCWD, path, argv, envp);
    return (int)end_exec(pins, SHIM_NEXT(execve)(path, argv, envp));
}

static int exec_search(const char *file, char *const *argv, char *const *envp)
{
    struct pins own = {0};
    struct pins *const pins = begin_exec(&own, IN_PATH, file, argv, envp);
    return (int)end_exec(pins, SHIM_NEXT(execvpe)(file, argv, envp));
}

SHIM_EXPORT int execve(const char *path, char *const argv[], char *const envp[])
{
    return exec_path(path, argv, envp);
}

SHIM_EXPORT int execv(const char *path, char *const argv[])
{
    return exec_path(path, argv, environ);
}

SHIM_EXPORT int execvpe(const char *file, char *const argv[], char *const envp[])
{
    return exec_search(file, argv, envp);
}

SHIM_EXPORT int execvp(const char *file, char *const argv[])
{
    return exec_search(file, argv, environ);
}

SHIM_EXPORT int fexecve(int fd, char *const argv[], char *const envp[])
{
    struct pins own = {0};
    struct pins *const pins = begin_exec(&own, fd, "", argv, envp);
    return (int)end_exec(pins, SHIM_NEXT(fexecve)(fd, argv, envp));
}

/* libc has this one from 2.34. */
SHIM_EXPORT int exec_at(int fd, const char *path, char *const argv[], char *const envp[],
                        int flags) __asm__("execveat");

int exec_at(int fd, const char *path, char *const argv[], char *const envp[], int flags)
{
    const long args[6] = {fd, (long)path, (long)argv, (long)envp, flags};
    return (int)shim_result(exec_syscall(SYS_execveat, args));
}

typedef int exec_function(const char *, char *const *, char *const *);

/* The vector goes on the stack, which is all that a vfork child can allocate from. */
static int exec_list(exec_function *exec, const char *path, const char *first, va_list rest,
                     bool ends_with_environment)
{
    va_list counted;
    va_copy(counted, rest);
    size_t count = 1;
    while (va_arg(counted, char *))
        count++;
    va_end(counted);
    char **const argv = alloca((count + 1) * sizeof *argv);
    argv[0] = (char *)first;
    for (size_t i = 1; i <= count; i++)
        argv[i] = va_arg(rest, char *);
    return exec(path, argv, ends_with_environment ? va_arg(rest, char **) : environ);
}

#define DEFINE_LIST_FORM(name, exec, ends_with_environment)                                        \
    SHIM_EXPORT int name(const char *path, const char *first, ...)                                 \
    {                                                                                              \
        va_list rest;                                                                              \
        va_start(rest, first);                                                                     \
        const int result = exec_list(exec, path, first, rest, ends_with_environment);              \
        va_end(rest);                                                                              \
        return result;                                                                             \
    }
DEFINE_LIST_FORM(execl, exec_path, false)
DEFINE_LIST_FORM(execle, exec_path, true)
DEFINE_LIST_FORM(execlp, exec_search, false)

/* ---- posix_spawn ---- */

static int spawn(__typeof__(&posix_spawn) next, pid_t *child, int directory, const char *path,
                 const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes,
                 char *const *argv, char *const *envp)
{
    posix_spawnattr_t copy; /* the child names it in calls while a trap would be fatal */
    if (attributes) {
        copy = *attributes;
        attributes = &copy;
    }
    struct pins pins = {0};
    pin_command(&pins, path, argv, envp);
    if (envp != environ)
        pins_add_strings(&pins, environ);
    pins_add(&pins, child, sizeof *child, ACCESS_WRITE);
    pins_add(&pins, actions, sizeof *actions, ACCESS_READ);
    if (actions)
        pins_add(&pins, actions->__actions, (size_t)actions->__used * FILE_ACTION_BYTES,
                 ACCESS_READ);
    check_privilege(directory, path);
    trap_before_exec(fork_is_alone());
    stacks_allow_trap();
    return (int)end_exec(&pins, next(child, path, actions, attributes, argv, envp));
}

SHIM_EXPORT int posix_spawn(pid_t *child, const char *path,
                            const posix_spawn_file_actions_t *actions,
                            const posix_spawnattr_t *attributes, char *const argv[],
                            char *const envp[])
{
    return spawn(SHIM_NEXT(posix_spawn), child, AT_FDCWD, path, actions, attributes, argv, envp);
}

SHIM_EXPORT int posix_spawnp(pid_t *child, const char *file,
                             const posix_spawn_file_actions_t *actions,
                             const posix_spawnattr_t *attributes, char *const argv[],
                             char *const envp[])
{
    return spawn(SHIM_NEXT(posix_spawnp), child, IN_PATH, file, actions, attributes, argv, envp);
}

/* From glibc 2.39. They give a descriptor for the process id, and may fail with ENOSYS there too.
 */
#define DEFINE_PIDFD_FORM(name, directory)                                                         \
    SHIM_EXPORT __typeof__(posix_spawn) wrap_##name __asm__(#name);                                \
    int wrap_##name(int *fd, const char *path, const posix_spawn_file_actions_t *actions,          \
                    const posix_spawnattr_t *attributes, char *const argv[], char *const envp[])   \
    {                                                                                              \
        __typeof__(&posix_spawn) const next = SHIM_NEXT_NAMED(#name);                              \
        return next ? spawn(next, fd, directory, path, actions, attributes, argv, envp) : ENOSYS;  \
    }
DEFINE_PIDFD_FORM(pidfd_spawn, AT_FDCWD)
DEFINE_PIDFD_FORM(pidfd_spawnp, IN_PATH)

/* ---- The shell: these call libc's own posix_spawn, and can be cancelled ---- */

static void release(void *pins)
{
    pins_release(pins);
}

#define WITH_SHELL(command, statement)                                                             \
    do {                                                                                           \
        struct pins pins = {0};                                                                    \
        pin_command(&pins, command, NULL, environ);                                                \
        pthread_cleanup_push(release, &pins);                                                      \
        statement;                                                                                 \
        pthread_cleanup_pop(true);                                                                 \
    } while (false)

SHIM_EXPORT int system(const char *command)
{
    int status = -1;
    WITH_SHELL(command, status = SHIM_NEXT(system)(command));
    return status;
}

SHIM_EXPORT FILE *popen(const char *command, const char *mode)
{
    FILE *stream = NULL;
    WITH_SHELL(command, stream = SHIM_NEXT(popen)(command, mode));
    return stream;
}

SHIM_EXPORT int wordexp(const char *words, wordexp_t *result, int flags)
{
    int error = 0;
    WITH_SHELL(words, error = SHIM_NEXT(wordexp)(words, result, flags));
    return error;
}
