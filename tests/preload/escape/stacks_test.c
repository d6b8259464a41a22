/* Stacks from malloc and mmap that the program enters by its own assembly. */
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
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

/* At some depth the kernel's frame fits the resident page, and leaves the handler no room. */
static void trap_only_just_fits(void)
{
    struct utsname *const name = managed(sizeof *name);
    for (size_t room = 512; room < MIN(PAGE, 6 * KIB); room += 64) {
        char *const top = new_top(1);
        name->sysname[0] = '\0';
        CHECK_EQ(syscall_at((long)name, 0, 0, SYS_uname, top - PAGE + room), 0);
        CHECK_EQ(name->sysname[0], 'L');
        free(top - LARGE_BYTES);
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

static char *closed_page, *handler_frame;

static void open_closed_page(int signal, siginfo_t *info, void *context)
{
    CHECK(signal == SIGSEGV && context && info->si_addr == closed_page);
    CHECK_EQ(info->si_code, SEGV_ACCERR);
    handler_frame = __builtin_frame_address(0);
    touch_probe();
    CHECK_EQ(mprotect(closed_page, PAGE, PROT_READ), 0);
}

static void fault_on_this_stack(void)
{
    CHECK_EQ(mprotect(closed_page, PAGE, PROT_NONE), 0);
    evict_probe();
    CHECK_EQ(*(volatile char *)closed_page, 0);
    CHECK_LE((uintptr_t)((char *)__builtin_frame_address(0) - handler_frame) / KIB, 24);
}

/* As a crash reporter installs it. The handler still runs on the stack that was in use. */
static void under_plain_handler(void)
{
    const struct sigaction action = {.sa_sigaction = open_closed_page, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGBUS, &action, NULL) == 0);
    closed_page = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    fault_on_this_stack();
    on_each_kind(fault_on_this_stack);
    goes_deep();
    in_another_thread();
}

static const volatile char *letter;
static char letter_read;

static void read_letter(void)
{
    letter_read = *letter;
}

/* Out of the reach of read-ahead from the blocks around it. */
static const char *distant_letter(void)
{
    char *const middle = (char *)managed(16 * MIB) + 8 * MIB;
    *middle = 'x';
    push_out(middle, 1);
    return middle;
}

static void fault_on_tiny_stack(void)
{
    const size_t below = 32 * KIB, size = 256;
    char *const heap = managed(below + size);
    letter = distant_letter();
    fill(heap, below + size, 1);
    CHECK(without_library() || resident_pages((const void *)letter, 1) == 0);
    call_at(heap + below + size, read_letter);
    CHECK_EQ(letter_read, 'x');
    CHECK_FILLED(heap, below, 1);
    push_out(heap, below + size); /* there may be millions */
}

static void check_alternate(const stack_t *expected)
{
    stack_t stack;
    CHECK_EQ(sigaltstack(NULL, &stack), 0);
    CHECK(stack.ss_sp == expected->ss_sp && stack.ss_size == expected->ss_size && !stack.ss_flags);
}

static void note_frame(int signal)
{
    (void)signal;
    handler_frame = __builtin_frame_address(0);
}

/* As in OCaml 5, whose stacks have no room for a frame. Its handlers come and go, if it has any. */
static void tiny_stacks(void)
{
    const struct sigaction action = {.sa_handler = note_frame, .sa_flags = SA_ONSTACK};
    const stack_t alternate = {.ss_sp = malloc(64 * KIB), .ss_size = 64 * KIB};
    CHECK_EQ(sigaltstack(&alternate, NULL), 0);
    for (int round = 0; round < 2; round++) {
        fault_on_tiny_stack();
        check_alternate(&alternate);
        CHECK(sigaction(SIGINT, &action, NULL) == 0 && raise(SIGINT) == 0);
        CHECK((size_t)(handler_frame - (char *)alternate.ss_sp) < alternate.ss_size);
        fault_on_tiny_stack();
        CHECK(signal(SIGINT, SIG_DFL) == note_frame);
    }
}

static void change_handler(int signal)
{
    const struct sigaction action = {.sa_handler = note_frame,
                                     .sa_flags = signal == SIGUSR1 ? SA_ONSTACK : 0};
    CHECK_EQ(sigaction(SIGINT, &action, NULL), 0);
}

/* The kernel puts the alternate stack back as each handler ends. */
static void handlers_changed_in_a_handler(void)
{
    const stack_t alternate = {.ss_sp = malloc(64 * KIB), .ss_size = 64 * KIB};
    CHECK(signal(SIGUSR1, change_handler) != SIG_ERR && signal(SIGUSR2, change_handler) != SIG_ERR);
    CHECK_EQ(sigaltstack(&alternate, NULL), 0);
    change_handler(SIGUSR1);
    change_handler(SIGUSR2);
    CHECK_EQ(raise(SIGUSR1), 0);
    check_alternate(&alternate);
    change_handler(SIGUSR2);
    change_handler(SIGUSR1);
    CHECK_EQ(raise(SIGUSR2), 0);
    check_alternate(&alternate);
    free(alternate.ss_sp);
    char *const reused = malloc(alternate.ss_size);
    CHECK(without_library() || reused == alternate.ss_sp);
    fill(reused, alternate.ss_size, 1);
    evict_probe();
    touch_probe();
    CHECK_FILLED(reused, alternate.ss_size, 1);
}

/* Linux takes a stack that is too small for a frame, as long as no signal is delivered there. */
static void alternate_is_too_small(void)
{
    static char memory[8 * KIB];
    stack_t alternate = {.ss_sp = memory, .ss_size = 2 * KIB};
    while (sigaltstack(&alternate, NULL) != 0)
        CHECK_LE(alternate.ss_size += KIB, sizeof memory);
    evict_probe();
    touch_probe();
    check_alternate(&alternate);
}

static sem_t started;

static void *stay(void *unused)
{
    CHECK_EQ(sem_post(&started), 0);
    pause();
    return unused;
}

static void *fault_on(void *top)
{
    letter = distant_letter();
    memset((char *)top - 32 * KIB, 0, 32 * KIB);
    call_at(top, read_letter);
    return NULL;
}

static void spares_run_out(void)
{
    pthread_t thread;
    pthread_attr_t small;
    CHECK(pthread_attr_init(&small) == 0 && pthread_attr_setstacksize(&small, 256 * KIB) == 0);
    CHECK_EQ(sem_init(&started, 0, 0), 0);
    for (int i = 0; i < 1100; i++)
        CHECK(pthread_create(&thread, &small, stay, NULL) == 0 && sem_wait(&started) == 0);
    CHECK_EQ(pthread_create(&thread, NULL, fault_on, new_top(1)), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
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
          CASE(trap_only_just_fits), CASE(under_plain_handler), CASE(tiny_stacks),
          CASE(alternate_is_too_small), CASE(spares_run_out), CASE(spare_is_hidden),
          CASE(signal_is_lost), CASE(handlers_changed_in_a_handler))
