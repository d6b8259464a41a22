/* Forked children page what their parent had asleep. */
#include <signal.h>
#include <stdio.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "preload/held.h"
#include "preload/wake.h"

#define HEIRS 32
#define HEIRLOOM (8 * MIB)

static char *heirloom[HEIRLOOM / KIB];
static size_t piece_size;

static void fill_heirloom(uint64_t seed)
{
    for (size_t i = 0; i < HEIRLOOM / piece_size; i++)
        fill(heirloom[i], piece_size, seed + i);
}

static void check_heirloom(uint64_t seed)
{
    for (size_t i = 0; i < HEIRLOOM / piece_size; i++)
        CHECK_FILLED(heirloom[i], piece_size, seed + i);
}

static void check_in_grandchild(void)
{
    check_heirloom(2);
}

static void heir(int input, int output)
{
    check_heirloom(1);
    fill_heirloom(2);
    CHECK_EQ(write(output, heirloom[HEIRLOOM / piece_size - 1], 1), 1);
    CHECK_EQ(close(output), 0);
    char none = 0;
    CHECK_EQ(read(input, &none, 1), 0);
    check_heirloom(2);
    CHECK_EQ(in_child(check_in_grandchild), 0);
}

/* Each child rewrites what the parent had asleep, and allocates nothing. Under a cap of 192 MiB. */
static void bequeath(char *(*get)(size_t index), size_t size, bool wakes)
{
    piece_size = size;
    for (size_t i = 0; i < HEIRLOOM / size; i++)
        CHECK((heirloom[i] = get(i)) && heirloom[i] != MAP_FAILED);
    fill_heirloom(1);
    CHECK(!is_filtered());
    if (wakes)
        outgrow_at_once(1);
    pid_t heirs[HEIRS];
    int input[2], output[2];
    CHECK(pipe(input) == 0 && pipe(output) == 0);
    for (size_t i = 0; i < HEIRS; i++) {
        if ((heirs[i] = fork()) != 0)
            continue;
        CHECK_EQ(close(input[1]), 0);
        heir(input[0], output[1]);
        _exit(0);
    }
    CHECK_EQ(close(output[1]), 0);
    for (size_t i = 0, byte = 0; i < HEIRS; i++)
        CHECK_EQ(read(output[0], &byte, 1), 1);
    CHECK_EQ(close(input[1]), 0);
    for (size_t i = 0; i < HEIRS; i++)
        CHECK_EQ(wait_for(heirs[i]), 0);
    check_heirloom(1);
    CHECK_EQ(is_filtered(), wakes);
}

static char *get_object(size_t index)
{
    (void)index;
    return malloc(KIB);
}

static void heirs_of_objects(void)
{
    bequeath(get_object, KIB, false);
}

static void heirs_of_blocks(void)
{
    bequeath(get_block, STEP, false);
}

static void heirs_of_mappings(void)
{
    bequeath(get_mapping, STEP, false);
}

static void heirs_of_a_reservation(void)
{
    reserved = reserve(GIB);
    bequeath(open_part, STEP, false);
}

static void heirs_of_one_that_woke(void)
{
    bequeath(get_object, KIB, true);
}

/* The child takes its copy over as its trial ends, or at once if another child has the trial. */
static int in_heir(void (*body)(void))
{
    const char *const when = getenv("TEST_WHEN");
    const bool late = when && *when == 'l', parent_woke = is_filtered();
    const pid_t rival = late ? 0 : start_idle_child();
    const pid_t child = fork();
    if (child == 0) {
        if (late) {
            CHECK_EQ(is_filtered(), parent_woke);
            CHECK_ERRNO(send(-1, NULL, 0, 0) == -1, EBADF);
        }
        body();
        _exit(0);
    }
    const int status = wait_for(child);
    if (rival)
        CHECK(kill(rival, SIGKILL) == 0 && wait_for(rival) != 0);
    return status;
}

static char *guarded, *wiped, *untouched, *alternate;

static void note_stack(int signal)
{
    char here = (char)signal;
    CHECK((size_t)(&here - alternate) < STEP);
}

static void check_special_memory(void)
{
    CHECK(is_filtered());
    char *const block = malloc(2 * 192 * MIB);
    fill(block, 2 * 192 * MIB, 1);
    CHECK_EQ(resident_pages(heirloom[HEIRLOOM / STEP / 2 - 1], STEP / 2), 0);
    CHECK_EQ(raise(SIGUSR1), 0);
    CHECK_ZERO(wiped, STEP);
    CHECK_ZERO(untouched, STEP);
    CHECK_FILLED(guarded, STEP, 3);
    CHECK(signal(SIGSEGV, jump_out) != SIG_ERR);
    if (sigsetjmp(escape, 1) == 0) {
        *(volatile char *)guarded = 1;
        FAIL("the page was made writable");
    }
    for (size_t i = 0; i < HEIRLOOM / STEP / 2; i++) {
        CHECK(heirloom[i] = realloc(heirloom[i], i % 2 ? 4 * STEP : STEP / 4));
        CHECK_FILLED(heirloom[i], STEP / 4, i);
        free(heirloom[i]);
    }
    free(block);
}

/* The child takes over only what is plain. */
static void special_memory_is_left(void)
{
    for (size_t i = 0; i < HEIRLOOM / STEP / 2; i++)
        fill(heirloom[i] = malloc(STEP), STEP, i);
    fill(guarded = get_mapping(0), STEP, 3);
    fill(wiped = get_mapping(0), STEP, 4);
    untouched = calloc(8, STEP);
    alternate = malloc(STEP);
    const struct sigaction action = {.sa_handler = note_stack, .sa_flags = SA_ONSTACK};
    CHECK(mprotect(guarded, STEP, PROT_READ) == 0 && madvise(wiped, STEP, MADV_WIPEONFORK) == 0);
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = STEP}, NULL), 0);
    CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && !is_filtered());
    CHECK_EQ(in_heir(check_special_memory), 0);
}

static void use_stack(void)
{
    char frame[32 * KIB];
    fill(frame, sizeof frame, 2);
    outgrow();
    CHECK_FILLED(frame, sizeof frame, 2);
}

static char *stack;

static void enter_stack(void)
{
    CHECK(is_filtered());
    call_at(stack + MIB, use_stack);
}

/* Its lower pages were never touched, so the child's first fault is on that stack. */
static void heir_on_a_coroutine(void)
{
    hold();
    CHECK((stack = mmap(NULL, MIB, READ_WRITE, ANONYMOUS, -1, 0)) != MAP_FAILED);
    stack[MIB - 1] = 1;
    CHECK_EQ(in_heir(enter_stack), 0);
}

/* If they were still there, the kernel could drop them behind the pager's back. */
static void reuse_freed(void)
{
    CHECK(is_filtered());
    CHECK_EQ(resident_pages(held, HELD / 2), 0);
    outgrow();
    fill(held, HELD, 2);
    CHECK_FILLED(held, HELD, 2);
}

static void heir_of_lazily_freed(void)
{
    hold();
    CHECK_ERRNO(madvise(held + 1, HELD / 2, MADV_FREE) == -1, EINVAL);
    CHECK_FILLED(held, HELD, 1);
    CHECK_EQ(madvise(held, HELD / 2, MADV_FREE), 0);
    CHECK(!is_filtered());
    CHECK_EQ(in_heir(reuse_freed), 0);
    fill(held, HELD, 1);
    outgrow();
    CHECK_EQ(madvise(held, HELD / 2, MADV_FREE), 0);
    CHECK_EQ(in_heir(reuse_freed), 0);
}

static void write_to_segment(void)
{
    CHECK(is_filtered());
    outgrow();
    CHECK_FILLED(held, MIB / 4, 2);
    fill(held, MIB / 4, 3);
}

static void heir_of_a_segment(void)
{
    hold();
    const int id = shmget(IPC_PRIVATE, MIB / 4, 0600);
    const void *const attached = shmat(id, held, SHM_REMAP);
    CHECK(shmctl(id, IPC_RMID, NULL) == 0 && attached == held && !is_filtered());
    fill(held, MIB / 4, 2);
    CHECK_EQ(in_heir(write_to_segment), 0);
    CHECK_FILLED(held, MIB / 4, 3);
}

static FILE *stream;

static void read_stream(void)
{
    outgrow();
    CHECK_EQ(resident_pages(held + HELD / 2, MIB), 0);
    CHECK_EQ(fgetc(stream), 0);
}

static void heir_of_a_stream_buffer(void)
{
    hold();
    CHECK((stream = fopen("/dev/zero", "r")) && setvbuf(stream, held, _IOFBF, 64 * KIB) == 0);
    CHECK_EQ(in_heir(read_stream), 0);
}

static void check_held(void)
{
    CHECK_FILLED(held, HELD, 1);
}

/* Nothing can be paged, and a child that is about to exec has no need to say so. */
static void heir_of_a_ring(void)
{
    char parameters[120] = {0};
    if (syscall(SYS_io_uring_setup, 1, parameters) < 0)
        skip("no io_uring");
    hold();
    CHECK_EQ(in_heir(check_held), 0);
}

RUN_CASES(CASE(heirs_of_objects), CASE(heirs_of_blocks), CASE(heirs_of_mappings),
          CASE(heirs_of_a_reservation), CASE(heirs_of_one_that_woke), CASE(special_memory_is_left),
          CASE(heir_on_a_coroutine), CASE(heir_of_lazily_freed), CASE(heir_of_a_segment),
          CASE(heir_of_a_stream_buffer), CASE(heir_of_a_ring))
