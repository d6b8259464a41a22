/* Forked children page what their parent had asleep. */
#include <signal.h>
#include <unistd.h>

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
    CHECK_EQ(in_child(check_special_memory), 0);
}

RUN_CASES(CASE(heirs_of_objects), CASE(heirs_of_blocks), CASE(heirs_of_mappings),
          CASE(heirs_of_a_reservation), CASE(heirs_of_one_that_woke), CASE(special_memory_is_left))
