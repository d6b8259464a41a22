#include "signals/spares.h"

#include <stdatomic.h>
#include <sys/mman.h>

#include "os/os.h"

#define SPARE_BYTES ((size_t)128 << 10)
#define MOST_SPARES 1024U /* each costs two mappings, of which the program may need the rest */
#define MOST_INQUIRIES 4U

/* Nothing tells us when a thread ends, so the next one asks the kernel whether an owner lives. */
struct spare {
    _Atomic uint64_t owner; /* the process's id above the thread's */
    char *start;            /* belongs to the owner */
};

static struct spare spares[MOST_SPARES] BULKY;
static _Atomic unsigned used, cursor;
static _Thread_local struct spare *own;

static uint64_t this_thread(void)
{
    return (uint64_t)cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0) << 32 |
           (uint64_t)cpu_syscall(SYS_gettid, 0, 0, 0, 0, 0, 0);
}

static bool has_ended(uint64_t thread)
{
    return thread == 0 ||
           cpu_syscall(SYS_tgkill, (long)(thread >> 32), (uint32_t)thread, 0, 0, 0, 0) == -ESRCH;
}

static struct spare *take(uint64_t self)
{
    for (unsigned inquiries = 0;; inquiries++) {
        unsigned count = used;
        const bool reuses = inquiries < MIN(count, MOST_INQUIRIES);
        if (!reuses && count == MOST_SPARES)
            return NULL;
        if (!reuses && !atomic_compare_exchange_strong(&used, &count, count + 1))
            continue;
        struct spare *const spare = &spares[reuses ? cursor++ % count : count];
        uint64_t owner = spare->owner;
        if (has_ended(owner) && atomic_compare_exchange_strong(&spare->owner, &owner, self))
            return spare;
    }
}

static char *new_stack(void)
{
    char *const base = os_alloc(PAGE_BYTES + SPARE_BYTES);
    if (!base)
        return NULL;
    (void)os_call(SYS_mprotect, base, PAGE_BYTES, PROT_NONE); /* it works without a guard too */
    return base + PAGE_BYTES;
}

bool spares_fill_in(stack_t *stack)
{
    static _Thread_local bool refused;
    if (stack->ss_size != 0 || refused)
        return false;
    const uint64_t self = this_thread();
    if (!own || own->owner != self) /* clone can share thread-local variables */
        own = take(self);
    if (own && !own->start)
        own->start = new_stack();
    refused = !own || !own->start;
    if (!refused)
        *stack = (stack_t){.ss_sp = own->start, .ss_size = SPARE_BYTES};
    return !refused;
}

void spares_provide(void)
{
    stack_t stack = {0};
    if (cpu_syscall(SYS_sigaltstack, 0, (long)&stack, 0, 0, 0, 0) == 0 && spares_fill_in(&stack))
        (void)cpu_syscall(SYS_sigaltstack, (long)&stack, 0, 0, 0, 0, 0);
}

bool spares_include(const stack_t *stack)
{
    return own && own->start && stack->ss_sp == own->start;
}

void spares_after_fork(void)
{
    for (unsigned i = 0; i < used; i++)
        spares[i].owner = &spares[i] == own ? this_thread() : 0;
}
