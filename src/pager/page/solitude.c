#include "pager/page/solitude.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/config.h"
#include "engine/engine.h"
#include "service/service.h"

#define LINKS_WITHOUT_THREADS 2

static struct own_fd tasks; /* a directory that has a link for each thread */
static ino_t tasks_inode;
static _Atomic bool shared;

static bool look(struct stat *status)
{
    const long error = os_call(SYS_fstat, fd_get(&tasks), status);
    fd_put(&tasks);
    return error == 0;
}

void solitude_start(bool has_shim)
{
    struct stat status = {0};
    fd_close(&tasks);
    if (has_shim && config.tuning.batches && engine->splits_mappings &&
        fd_adopt(&tasks, os_open("/proc/self/task", O_PATH | O_CLOEXEC)) == 0 && look(&status))
        tasks_inode = status.st_ino;
}

void solitude_end(void)
{
    shared = true;
}

/* Only another of the program's threads could start a third, so the answer cannot go stale. */
bool solitude_holds(void)
{
    const uint32_t helper = service_thread_id();
    struct stat status = {0};
    return !shared && fd_is_open(&tasks) && !service_is_caller() && look(&status) &&
           status.st_ino == tasks_inode &&
           status.st_nlink == LINKS_WITHOUT_THREADS + 1U + (helper != 0) &&
           service_thread_id() == helper;
}
