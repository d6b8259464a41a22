/* Stacks from malloc and mmap that the program enters by its own assembly. */
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "preload/evicted.h"

#define SMALL_BYTES (96 * KIB)
#define LARGE_BYTES (512 * KIB)

/* Only its last page is resident, as the first frame leaves a new stack. */
static char *new_top(size_t kind)
{
    const size_t size = kind == 0 ? SMALL_BYTES : LARGE_BYTES;
    char *const start =
        kind < 2 ? aligned_alloc(PAGE, size)
                 : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    fill(start, size, 1);
    push_out(start, size);
    *(volatile char *)(start + size - 1) = 0;
    return start + size;
}

static void on_each_kind(void (*function)(void))
{
    for (size_t kind = 0; kind < 3; kind++)
        call_at(new_top(kind), function);
}

static void use_much_stack(void)
{
    char frame[64 * KIB];
    fill(frame, sizeof frame, 2);
    evict_probe();
    touch_probe();
    CHECK_FILLED(frame, sizeof frame, 2);
}

static void goes_deep(void)
{
    on_each_kind(use_much_stack);
}

static void map_and_unmap(void)
{
    void *const map = mmap(NULL, MIB, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(munmap(map, MIB), 0);
}

/* At some depth, the library crosses into the absent page after it has blocked signals. */
static void calls_the_library(void)
{
    for (size_t room = 128; room <= 1024; room += 128) {
        char *const top = new_top(1);
        call_at(top - PAGE + room, map_and_unmap);
        free(top - LARGE_BYTES);
    }
}

static void traps_at_once(void)
{
    struct utsname *const name = managed(sizeof *name);
    for (size_t kind = 0; kind < 3; kind++) {
        name->sysname[0] = '\0';
        CHECK_EQ(syscall_at((long)name, 0, 0, SYS_uname, new_top(kind) - PAGE + 256), 0);
        CHECK_EQ(name->sysname[0], 'L');
    }
}

static void do_nothing(void)
{
}

static void evicted_between_turns(void)
{
    char *const top = new_top(1);
    call_at(top, do_nothing);
    push_out(top - PAGE, PAGE);
    call_at(top, use_much_stack);
}

static void *run_on(void *top)
{
    call_at(top, use_much_stack);
    return NULL;
}

static void in_another_thread(void)
{
    for (size_t i = 0; i < 6; i++) {
        pthread_t thread;
        CHECK_EQ(pthread_create(&thread, NULL, run_on, new_top(i % 3)), 0);
        CHECK_EQ(pthread_join(thread, NULL), 0);
    }
}

static void unexpected(int signal)
{
    _exit(signal);
}

/* As in SBCL, only SIGSEGV goes to the alternate stack. */
static void under_own_handlers(void)
{
    static char alternate[64 * KIB];
    const struct sigaction on_alternate = {.sa_handler = unexpected, .sa_flags = SA_ONSTACK};
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = sizeof alternate}, NULL), 0);
    CHECK_EQ(sigaction(SIGSEGV, &on_alternate, NULL), 0);
    CHECK(signal(SIGBUS, unexpected) != SIG_ERR && signal(SIGINT, unexpected) != SIG_ERR);
    goes_deep();
}

static void *check_no_alternate(void *unused)
{
    stack_t stack;
    CHECK_EQ(sigaltstack(NULL, &stack), 0);
    CHECK(stack.ss_flags == SS_DISABLE && !stack.ss_sp);
    return unused;
}

static void spare_is_hidden(void)
{
    evict_probe();
    check_no_alternate(NULL);
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, check_no_alternate, NULL), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static void signal_is_lost(void)
{
    CHECK(signal(SIGUSR1, unexpected) != SIG_ERR);
    syscall_at(getpid(), gettid(), SIGUSR1, SYS_tgkill, new_top(1) - PAGE + 256);
}

RUN_CASES(CASE(goes_deep), CASE(calls_the_library), CASE(traps_at_once),
          CASE(evicted_between_turns), CASE(in_another_thread), CASE(under_own_handlers),
          CASE(spare_is_hidden), CASE(signal_is_lost))
