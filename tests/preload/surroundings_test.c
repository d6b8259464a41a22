/* Managed memory as a stack, and changes of directory, user and namespace. */
#include <dlfcn.h>
#include <fcntl.h>
#include <grp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#include "preload/evicted.h"

#define STACK_BYTES (256 * KIB)
#define SIZE (24 * MIB) /* enough for the library to start its helper thread */
#define NOBODY 65534

static char *stack;
static size_t stack_size;

static void new_stack(char *block, size_t size)
{
    CHECK(block);
    stack = block;
    stack_size = size;
    fill(stack, size, 1);
    push_out(stack + PAGE, size - 2 * PAGE);
}

static void do_nothing(void)
{
}

static void *return_at_once(void *argument)
{
    return argument;
}

static int (*libcs_sigprocmask)(int, const sigset_t *, sigset_t *);

static void ask_for_mask(void)
{
    sigset_t mask;
    CHECK_EQ(libcs_sigprocmask(SIG_BLOCK, NULL, &mask), 0);
}

/* From glibc 2.41, fork saves the mask on the stack after the last handler has run. A handler that
 * is registered with libc itself, ahead of the library's, does the same on any version. */
static void imitate_newer_fork(void)
{
    int (*const enrol)(void (*)(void), void *, void *, void *) =
        dlvsym(RTLD_DEFAULT, "__register_atfork", ATFORK_VERSION);
    libcs_sigprocmask = dlvsym(RTLD_DEFAULT, "sigprocmask", FIRST_VERSION);
    CHECK(enrol && libcs_sigprocmask && enrol(ask_for_mask, NULL, NULL, NULL) == 0);
}
__attribute__((section(".preinit_array"),
               used)) static void (*const first)(void) = imitate_newer_fork;

static void spawn_with_signals_blocked(void)
{
    sigset_t all, before;
    pid_t child = 0;
    CHECK(sigfillset(&all) == 0 && sigprocmask(SIG_BLOCK, &all, &before) == 0);
    CHECK_EQ(posix_spawnp(&child, "true", NULL, NULL, (char *[]){"true", NULL}, environ), 0);
    CHECK(wait_for(child) == 0 && sigprocmask(SIG_SETMASK, &before, NULL) == 0);
}

static void work_on_stack(void)
{
    char buffer[32 * KIB];
    CHECK((uintptr_t)buffer - (uintptr_t)stack < stack_size);
    fill(buffer, sizeof buffer, 2);
    evict_probe();
    touch_probe();
    CHECK_GE(resident_pages(stack, stack_size), stack_size / PAGE);

    /* libc blocks every signal in the course of each of these. */
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, return_at_once, NULL) == 0 &&
          pthread_join(thread, NULL) == 0);
    CHECK(system("exit 0") == 0 && in_child(do_nothing) == 0);
    spawn_with_signals_blocked();
    touch_probe();
    CHECK_FILLED(buffer, sizeof buffer, 2);
}

static void *work_in_thread(void *exits)
{
    pthread_attr_t attributes;
    void *start = NULL;
    size_t size = 0;
    cpu_set_t processors;
    CHECK(pthread_getattr_np(pthread_self(), &attributes) == 0 &&
          pthread_attr_getstack(&attributes, &start, &size) == 0);
    CHECK(start == stack && size == stack_size);
    CHECK(sched_getaffinity(0, sizeof processors, &processors) == 0 && CPU_COUNT(&processors) == 1);
    work_on_stack();
    if (exits)
        pthread_exit(stack);
    return stack;
}

static void thread_stack(void)
{
    for (int exits = 0; exits < 2; exits++) {
        new_stack(managed(STACK_BYTES), STACK_BYTES);
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET((size_t)sched_getcpu(), &one);
        pthread_attr_t attributes;
        CHECK(pthread_attr_init(&attributes) == 0 &&
              pthread_attr_setstack(&attributes, stack, stack_size) == 0 &&
              pthread_attr_setaffinity_np(&attributes, sizeof one, &one) == 0);
        pthread_t thread;
        void *result = NULL;
        CHECK_EQ(pthread_create(&thread, &attributes, work_in_thread, exits ? stack : NULL), 0);
        CHECK(pthread_join(thread, &result) == 0 && result == stack);
        free(stack);
    }
}

static void run_context(void)
{
    ucontext_t outer;
    ucontext_t inner;
    CHECK_EQ(getcontext(&inner), 0);
    inner.uc_stack = (stack_t){.ss_sp = stack, .ss_size = stack_size};
    inner.uc_link = &outer;
    makecontext(&inner, work_on_stack, 0);
    CHECK_EQ(swapcontext(&outer, &inner), 0);
}

static void context_stack(void)
{
    new_stack(managed(STACK_BYTES), STACK_BYTES);
    run_context();
}

static void small_object_stack(void)
{
    static void *volatile earlier;
    for (int i = 0; i < 64; i++) /* past the allowance that small objects have from glibc */
        CHECK((earlier = malloc(64 * KIB)));
    new_stack(malloc(96 * KIB), 96 * KIB);
    run_context();
}

static char *data;

static void prepare(void)
{
    data = managed(SIZE);
    fill(data, 3 * MIB, 1);
}

static void check_paging(void)
{
    CHECK_FILLED(data, 3 * MIB, 1);
    fill(data, 3 * MIB, 1);
    push_out(data, 3 * MIB);
    CHECK_FILLED(data, 3 * MIB, 1);
}

static void check_paging_here_and_in_child(void)
{
    check_paging();
    CHECK_EQ(in_child(check_paging), 0);
}

static void change_directory(void)
{
    CHECK_EQ(chdir("/proc"), 0); /* before there is a swap file */
    prepare();
    CHECK_EQ(chdir("/"), 0);
    check_paging_here_and_in_child();
}

static void check_every_thread_is_nobody(void)
{
    /* Thread ids are handed out in order, but for a wrap. */
    const uint64_t threads = proc_number("/proc/self/status", "Threads:");
    uint64_t seen = 0;
    for (pid_t id = getpid(); seen < threads && id < getpid() + 20000; id++) {
        char path[64];
        CHECK_GE(snprintf(path, sizeof path, "/proc/self/task/%d/status", id), 1);
        if (access(path, F_OK) == 0) {
            CHECK_EQ(proc_number(path, "Uid:"), NOBODY);
            seen++;
        }
    }
}

static void drop_privileges(void)
{
    if (geteuid() != 0)
        skip("needs root");
    CHECK_EQ(chmod(".", 0700), 0); /* the new user cannot make a swap file here */
    data = managed(SIZE);
    gid_t group = NOBODY;
    CHECK(setgroups(1, EVICTED(group)) == 0 && setgid(NOBODY) == 0 && setuid(NOBODY) == 0);
    fill(data, 3 * MIB, 1);
    check_every_thread_is_nobody();
    check_paging_here_and_in_child();
}

static void never_called(int signal)
{
    FAIL("signal %d", signal);
}

/* As Erlang does: its stacks have no room for a frame, so every handler asks for another. */
static void own_stack_switch(void)
{
    static char alternate[64 * KIB];
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = sizeof alternate}, NULL), 0);
    const struct sigaction action = {.sa_handler = never_called, .sa_flags = SA_ONSTACK};
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    char *const heap = managed(STACK_BYTES);
    fill(heap, STACK_BYTES, 1);
    const char *const letter = evicted_string("x");
    push_out(heap, STACK_BYTES);
    CHECK_EQ(read_on_stack(heap + STACK_BYTES, letter), 'x');
    CHECK_FILLED(heap, STACK_BYTES, 1);

    /* With no such handler left, the program may put that memory to another use. */
    CHECK(signal(SIGUSR1, SIG_DFL) == never_called);
    fill(alternate, sizeof alternate, 2);
    evict_probe();
    touch_probe();
    CHECK_FILLED(alternate, sizeof alternate, 2);
}

/* As Ruby does on its way out. */
static void freed_alternate_stack(void)
{
    const struct sigaction action = {.sa_handler = never_called, .sa_flags = SA_ONSTACK};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGBUS, &action, NULL) == 0);
    for (size_t size = 16 * KIB; size <= MIB; size *= 8) {
        const stack_t alternate = {.ss_sp = malloc(size), .ss_size = size};
        CHECK_EQ(sigaltstack(&alternate, NULL), 0);
        free(alternate.ss_sp);
        char *const successor = malloc(size);
        fill(successor, size, 1);
        evict_probe();
        touch_probe();
        CHECK_FILLED(successor, size, 1);
        free(successor);
    }
}

static void change_root(void)
{
    if (geteuid() != 0)
        skip("needs root");
    data = managed(SIZE);
    CHECK(mkdir("jail", 0700) == 0 && chroot("jail") == 0 && rmdir("jail") == 0);
    fill(data, 3 * MIB, 1);
    check_paging();
}

static void namespaces(void)
{
    prepare();
    CHECK_EQ(unshare(CLONE_VM), 0); /* which the kernel refuses to a process with threads */
    CHECK_EQ(syscall(SYS_unshare, CLONE_VM | CLONE_FILES), 0);
    check_paging();
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0) {
        CHECK_NE(errno, EINVAL);
        skip("no user namespaces");
    }
    CHECK_EQ(setns(open("/proc/self/ns/mnt", O_RDONLY), CLONE_NEWNS), 0);
    CHECK_EQ(unshare(CLONE_NEWPID), 0);
    check_paging_here_and_in_child();
}

RUN_CASES(CASE(thread_stack), CASE(context_stack), CASE(small_object_stack), CASE(own_stack_switch),
          CASE(freed_alternate_stack), CASE(change_directory), CASE(drop_privileges),
          CASE(change_root), CASE(namespaces))
