/* POSIX AIO and getaddrinfo_a. libc's helper threads work on the program's memory, and inherit a
 * full mask that it sets around their creation by a call that cannot be interposed. That call names
 * a set on the stack, so on a managed stack it traps, and process_syscall leaves our signals open.
 * The functions that may start a helper therefore run on one. */
#include <sys/mman.h>

#include "guard/keep.h"
#include "guard/state.h"
#include "os/cpu.h"
#include "pager/pager.h"
#include "process/fork.h"
#include "shim/shim.h"

/* Enough for a signal handler, which may run here too. */
#define STACK_BYTES ((size_t)256 << 10)

typedef int starter(long, long, long, long);

struct request {
    starter *function;
    long args[4];
    int result;
};

static void *_Atomic spare_stack;

static void *take_stack(size_t size)
{
    void *stack = size == STACK_BYTES ? atomic_exchange(&spare_stack, NULL) : NULL;
    const struct map_request mapping = {
        .size = size, .prot = PROT_READ | PROT_WRITE, .kind = REGION_MMAP};
    if (!stack && pager_map(&mapping, &stack) == 0)
        keep_resident(stack, size);
    return stack;
}

static void give_stack(void *stack, size_t size)
{
    if (size == STACK_BYTES)
        stack = atomic_exchange(&spare_stack, stack);
    if (stack)
        (void)pager_unmap(stack, size); /* a failure only wastes it */
}

static void run(void *argument)
{
    struct request *const request = argument;
    const long *const args = request->args;
    request->result = request->function(args[0], args[1], args[2], args[3]);
}

/* libc keeps a record on the stack for each of `items`. */
static int start_helpers(struct request request, int items)
{
    fork_note_thread();
    const size_t size = STACK_BYTES + align_down((size_t)MAX(items, 0) * 64, STACK_BYTES / 4);
    const bool traps = shim_preloaded() && shim_engage() && guard_has_filter();
    char *const stack = traps ? take_stack(size) : NULL;
    if (stack) {
        cpu_call_on_stack(stack + size, run, &request);
        give_stack(stack, size);
    } else {
        run(&request);
    }
    return request.result;
}

#define STARTER(name, items)                                                                       \
    SHIM_EXPORT starter helpers_##name __asm__(#name);                                             \
    int helpers_##name(long a, long b, long c, long d)                                             \
    {                                                                                              \
        starter *const next = (starter *)SHIM_NEXT_NAMED(#name);                                   \
        return next ? start_helpers((struct request){next, {a, b, c, d}, 0}, items)                \
                    : (int)shim_result(-ENOSYS);                                                   \
    }

STARTER(aio_read, 1)
STARTER(aio_read64, 1)
STARTER(aio_write, 1)
STARTER(aio_write64, 1)
STARTER(aio_fsync, 1)
STARTER(aio_fsync64, 1)
STARTER(lio_listio, (int)c)
STARTER(lio_listio64, (int)c)
STARTER(getaddrinfo_a, (int)c)
