/* The one helper thread, for work that must happen while the program is idle.
 *
 * glibc does not know of it, so a single-threaded program keeps its fast paths, the last
 * pthread_exit still ends the process, and it can be started from inside an allocator or a signal
 * handler. The price is paid by tasks: they run with every signal blocked and with thread-local
 * variables that start as zeros, and may use only what the fault handler may use. They must not
 * touch managed memory, and cannot open a file: see os_open.
 *
 * Every function here is async-signal-safe and leaves errno alone. */
#ifndef USERSWAP_SERVICE_SERVICE_H
#define USERSWAP_SERVICE_SERVICE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define NS_PER_MS UINT64_C(1000000)

/* Returns the nanoseconds until it wants to run again. */
typedef uint64_t service_task(uint64_t now_ns);

/* Registers a task for good, here and in forked children; a second time does nothing. It runs
 * once the thread has been started. */
void service_add(service_task *task);

/* Starts the thread unless it runs or is paused, which is cheap to find out. Where the system
 * refuses a thread the program goes on without, and a later call tries again. */
void service_start(void);
bool service_running(void);
uint32_t service_thread_id(void); /* 0 unless it runs */
bool service_is_caller(void);

/* Runs every task at once. */
void service_wake(void);

/* Adds a task that also runs when any process rings `word`, in shared memory. There is one such
 * task; call this while there is no thread. */
void service_listen(service_task *task, _Atomic uint32_t *word);
void service_ring(_Atomic uint32_t *word);

/* Around a call that needs the process to have one thread (unshare, setns) or that changes
 * credentials (setuid and its kin). The thread is gone in between, and its successor inherits from
 * the caller of service_resume. Pairs nest. The caller holds none of the library's locks. */
void service_pause(void);
void service_resume(void);

/* In a forked child, which has no thread until the next service_start. */
void service_after_fork(void);

#endif
