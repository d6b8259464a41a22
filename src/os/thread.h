/* A thread made without glibc. One caller at a time, with signals blocked. */
#ifndef USERSWAP_OS_THREAD_H
#define USERSWAP_OS_THREAD_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All zeros is a thread not yet started. It may be started again after it has ended. */
struct thread {
    _Atomic uint32_t live_id; /* the kernel clears it when the thread ends */
    long id;
    char *memory;
    size_t memory_bytes;
    void (*body)(void);
};

/* The thread inherits the caller's signal mask. 0 or -errno. */
int thread_start(struct thread *thread, void (*body)(void));

/* Waits until the kernel no longer counts it among the process's threads. */
void thread_join(struct thread *thread);

/* Frees its memory: once it has ended, or in a forked child, where it does not exist. */
void thread_forget(struct thread *thread);

/* How much of any thread's block the library needs, from the thread pointer up. */
size_t thread_bytes_above(void);

/* Whether the caller is known to be the only thread, but for one that was started here. */
bool thread_is_programs_last(void);

static inline bool thread_is_running(const struct thread *thread)
{
    return thread->live_id != 0;
}

#endif
