#include "os/thread.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "os/os.h"

enum {
    STACK_BYTES = 256 << 10,
    TLS_SLACK_BYTES = 64 << 10,
    REAP_POLL_NS = 20000,
    REAP_POLLS = 20000,
};

static _Thread_local struct thread *self;
static struct thread *_Atomic latest;

static _Noreturn void enter(void)
{
    self->body();
    for (;;)
        cpu_syscall(SYS_exit, 0, 0, 0, 0, 0, 0);
}

/* The library's own variables and errno are all that such a thread uses. Only one side of the
 * thread pointer has any. */
static size_t reach(intptr_t direction)
{
    const intptr_t pointer = (intptr_t)cpu_thread_pointer();
    const intptr_t farthest =
        MAX(((intptr_t)&self - pointer) * direction, ((intptr_t)&errno - pointer) * direction);
    return align_up(farthest > 0 ? (size_t)farthest + TLS_SLACK_BYTES : PAGE_LEAST_BYTES,
                    PAGE_BYTES);
}

size_t thread_bytes_above(void)
{
    return reach(1);
}

/* From the bottom: a guard page, the stack, and what lies on each side of the thread pointer. */
static int allocate(struct thread *thread)
{
    const size_t bytes = PAGE_BYTES + STACK_BYTES + reach(-1) + reach(1);
    char *const memory = os_alloc(bytes);
    if (!memory)
        return -ENOMEM;
    const long error = os_call(SYS_mprotect, memory, PAGE_BYTES, PROT_NONE);
    if (error < 0) {
        os_free(memory, bytes);
        return (int)error;
    }
    thread->memory = memory;
    thread->memory_bytes = bytes;
    return 0;
}

int thread_start(struct thread *thread, void (*body)(void))
{
    const int error = thread->memory ? 0 : allocate(thread);
    if (error < 0)
        return error;
    char *const control = thread->memory + thread->memory_bytes - reach(1);
    *(struct thread **)(control + (intptr_t)((uintptr_t)&self - cpu_thread_pointer())) = thread;
    thread->body = body;
    latest = thread;
    char *const stack_top = thread->memory + PAGE_BYTES + STACK_BYTES;
    const long flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                       CLONE_SYSVSEM | CLONE_SETTLS | CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
    const long id =
        cpu_start_thread(flags, enter, stack_top, control, (uint32_t *)&thread->live_id);
    thread->id = MAX(id, 0);
    return (int)MIN(id, 0);
}

void thread_join(struct thread *thread)
{
    for (uint32_t id; (id = thread->live_id) != 0;)
        cpu_syscall(SYS_futex, (long)&thread->live_id, FUTEX_WAIT, id, 0, 0, 0);
    if (thread->id == 0)
        return;
    /* The id is cleared early in the thread's exit. A debugger can delay the rest for ever. */
    const long process = os_call(SYS_getpid);
    for (int i = 0; i < REAP_POLLS && os_call(SYS_tgkill, process, thread->id, 0) == 0; i++)
        os_sleep_ns(REAP_POLL_NS);
    /* The kernel drops the id and then the list entry under one lock, which this call takes. */
    os_pending_signals();
    thread->id = 0;
}

void thread_forget(struct thread *thread)
{
    /* Its thread-local variables are as the fork caught them, and no start for another thread. */
    os_free(thread->memory, thread->memory_bytes);
    *thread = (struct thread){0};
}

bool thread_is_programs_last(void)
{
    const struct thread *const ours = latest;
    struct stat tasks = {0}; /* has two links, and one for each thread */
    return !self && os_call(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &tasks, 0) == 0 &&
           tasks.st_nlink == 3U + (ours && thread_is_running(ours));
}
