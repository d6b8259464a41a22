/* Static data that is larger than the memory cap. */
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/support.h"

#define BYTES (48 * MIB)

static _Alignas(LARGEST_PAGE) char data[BYTES];
static char *const middle = data + BYTES / 2;

static void system_calls(void)
{
    const int fd = open("copy", O_RDWR | O_CREAT, 0600);
    fill(data, BYTES, 1);
    CHECK_EQ(write(fd, data, BYTES), BYTES);
    fill(data, BYTES, 2);
    CHECK_EQ(pread(fd, data, BYTES, 0), BYTES);
    CHECK_FILLED(data, BYTES, 1);
    CHECK_EQ(syscall(SYS_fstat, fd, data + MIB), 0);
    CHECK_EQ(((struct stat *)(data + MIB))->st_size, BYTES);
}

/* Each side overwrites the data while the other still has to check its own. */
static void diverge(char *start, size_t size)
{
    int turn[2];
    CHECK_EQ(pipe(turn), 0);
    fill(start, size, 1);
    const pid_t child = fork();
    if (child == 0) {
        char byte;
        CHECK_EQ(read(turn[0], &byte, 1), 1);
        CHECK_FILLED(start, size, 1);
        fill(start, size, 3);
        CHECK_FILLED(start, size, 3);
        _exit(0);
    }
    fill(start, size, 2);
    CHECK_EQ(write(turn[1], "", 1), 1);
    CHECK_EQ(wait_for(child), 0);
    CHECK_FILLED(start, size, 2);
}

static void diverge_in_part(void)
{
    diverge(middle, MIB);
}

static void beside_the_heap(void)
{
    CHECK_ZERO(data, BYTES);
    fill(data, BYTES, 1);
    char *const block = malloc(40 * MIB);
    fill(block, 40 * MIB, 2);
    CHECK_FILLED(data, BYTES, 1);
    diverge_in_part();
    CHECK_FILLED(block, 40 * MIB, 2);
    free(block);
}

static void snapshot(void)
{
    diverge(data, BYTES);
    CHECK_EQ(in_child(diverge_in_part), 0);
    CHECK_FILLED(data, BYTES, 2);
}

static void plug_in(void)
{
    for (int round = 0; round < 2; round++) {
        void *const library = dlopen("libgrid.so", RTLD_NOW | (round ? RTLD_DEEPBIND : 0));
        CHECK(library);
        char *const grid = dlsym(library, "grid");
        CHECK(grid[BYTES / 2] == 1 && grid[MIB] == 0);
        fill(grid, BYTES, 4);
        CHECK_FILLED(grid, BYTES, 4);
        CHECK_EQ(dlclose(library), 0);
        /* Whatever takes its place is not static data. */
        char *const place = (char *)((uintptr_t)(grid + MIB) & ~(PAGE - 1));
        CHECK_EQ(mmap(place, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
                 place);
        diverge(place, PAGE);
    }
}

static _Atomic uint64_t *const first = (_Atomic uint64_t *)(data + MIB);
static _Atomic uint64_t *const last = (_Atomic uint64_t *)(data + BYTES - MIB);

static void *count_in_step(void *unused)
{
    while (++*first != 0)
        ++*last;
    return unused;
}

static void check_in_step(void)
{
    CHECK(*first - *last <= 1);
}

static void snapshot_with_threads(void)
{
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, count_in_step, NULL), 0);
    while (*last == 0)
        usleep(100);
    CHECK_EQ(in_child(check_in_step), 0);
    diverge_in_part();
}

static int check_and_change(void *unused)
{
    CHECK_FILLED(middle, MIB, 1);
    fill(middle, MIB, 2);
    return unused != NULL;
}

static void stack_of_a_clone(void)
{
    fill(middle, MIB, 1);
    CHECK_EQ(wait_for(clone(check_and_change, middle, SIGCHLD, NULL)), 0);
    CHECK_FILLED(middle, MIB, 1);
}

static void write_to_middle(void)
{
    *(volatile char *)middle = 0;
}

static void own_protection(void)
{
    fill(middle - MIB, MIB, 1);
    fill(middle, MIB, 2);
    CHECK_EQ(mprotect(middle, PAGE, PROT_READ), 0);
    CHECK_EQ(madvise(middle, MIB, MADV_DONTNEED), 0);
    CHECK_ZERO(middle, MIB);
    CHECK_FILLED(middle - MIB, MIB, 1);
    CHECK_EQ(in_child(write_to_middle), 128 + SIGSEGV);
}

/* The fork maps the data anew, and so does the exit. */
static void no_mapping_is_left(void)
{
    fill(middle, MIB, 1);
    take_mappings(0);
    CHECK_EQ(in_child(write_to_middle), 0);
    CHECK_FILLED(middle, MIB, 1);
}

RUN_CASES(CASE(no_mapping_is_left), CASE(beside_the_heap), CASE(system_calls), CASE(snapshot),
          CASE(plug_in), CASE(snapshot_with_threads), CASE(stack_of_a_clone), CASE(own_protection))
