/* The table against the system's list of calls, and the filter against the table. */
#include <linux/audit.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <string.h>

#include "guard/filter.h"
#include "guard/systable.h"
#include "os/os.h"
#include "shim/arch.h"
#include "support/support.h"

struct named_call {
    long number;
    const char *name;
};

static const struct named_call system_calls[] = {
#include "system_calls.def"
};

static const struct named_call covered[] = {
#define CALL(name, ...) {__NR_##name, #name},
#define WHEN CALL
#define LIBC CALL
#include "guard/systable.def"
};

static const struct {
    const char *reason, *names;
} exclusions[] = {
#define EXCLUDED(reason, names) {reason, " " names " "},
#include "guard/excluded.def"
};

static void every_call_is_covered_or_excluded(void)
{
    CHECK_GE(COUNT_OF(system_calls), SYS_OLD(poll) >= 0 ? 300 : 270); /* arm64 lacks the old ones */
    for (size_t i = 0; i < COUNT_OF(system_calls); i++) {
        const struct named_call call = system_calls[i];
        char word[64];
        CHECK_LE(call.number, FIRST_UNKNOWN_CALL - 1);
        CHECK_LE(snprintf(word, sizeof word, " %s ", call.name), sizeof word - 1);
        int places = 0;
        for (size_t k = 0; k < COUNT_OF(covered); k++) {
            if ((covered[k].number == call.number) != (strcmp(covered[k].name, call.name) == 0))
                FAIL("the table has %s as call %ld", covered[k].name, covered[k].number);
            places |= covered[k].number == call.number;
        }
        for (size_t k = 0; k < COUNT_OF(exclusions); k++)
            places += *exclusions[k].reason && strstr(exclusions[k].names, word);
        if (places != 1)
            FAIL("%s is listed %d times in systable.def and excluded.def", call.name, places);
    }
}

static void rows_are_sound(void)
{
    for (size_t i = 0; i < systable_size; i++) {
        const struct call_row *const row = &systable_rows[i];
        CHECK_LE(row->number, FIRST_UNKNOWN_CALL - 1);
        /* A call's rows adjoin, and one that always applies comes last. */
        for (const struct call_row *earlier = systable_rows; earlier < row; earlier++) {
            if (earlier->number == row->number)
                CHECK(row[-1].number == row->number && earlier->when.mask != 0);
        }
        if (systable_pointers(row) & 1U << 5)
            CHECK(row->flags & WIDE_LAST);
        if ((row->flags & WIDE_LAST) && (systable_pointers(row) & 1))
            CHECK(row->flags & WIDE_FIRST);
    }
}

static struct filter filter;
static size_t longest_run;

static uint32_t run_filter(const struct seccomp_data *data)
{
    uint32_t a = 0;
    uint32_t x = 0;
    uint32_t stored = 0;
    for (size_t at = filter.first, steps = 1;; at++, steps++) {
        CHECK_LE(at, BPF_MAXINSNS - 1);
        const struct sock_filter step = filter.code[at];
        longest_run = MAX(longest_run, steps);
        if (step.code == (BPF_RET | BPF_K))
            return step.k;
        if (step.code == (BPF_LD | BPF_W | BPF_ABS))
            memcpy(&a, (const char *)data + step.k, sizeof a);
        else if (step.code == (BPF_ALU | BPF_AND))
            a &= step.k;
        else if (step.code == BPF_ST)
            stored = a;
        else if (step.code == (BPF_LDX | BPF_MEM))
            x = stored;
        else if (BPF_OP(step.code) == BPF_JA)
            at += step.k;
        else if (BPF_OP(step.code) == BPF_JGE)
            at += a >= step.k ? step.jt : step.jf;
        else
            at += a == (BPF_SRC(step.code) == BPF_X ? x : step.k) ? step.jt : step.jf;
    }
}

static uint32_t expected_verdict(const struct seccomp_data *data)
{
    long args[6];
    memcpy(args, data->args, sizeof args);
    const struct call_row *const row = systable_find(data->nr, args);
    if (data->nr >= FIRST_UNKNOWN_CALL)
        return SECCOMP_RET_ERRNO | ENOSYS;
    if (!row || (row->flags & UNTRAPPED))
        return SECCOMP_RET_ALLOW;
    if (row->flags & REFUSED)
        return SECCOMP_RET_ERRNO | ENOSYS;
    for (unsigned arg = 0; arg < 6; arg++) {
        if ((systable_pointers(row) >> arg & 1) && arena_contains((const void *)args[arg]))
            return SECCOMP_RET_TRAP | FILTER_TRAP_CODE;
    }
    return SECCOMP_RET_ALLOW;
}

static void check_ways_out(const struct seccomp_data *call, bool trapped)
{
    struct seccomp_data data = *call;
    data.instruction_pointer = GATE_RETURN_ADDRESS;
    CHECK_EQ(run_filter(&data), SECCOMP_RET_ALLOW);
    data = *call;
    data.arch = AUDIT_ARCH_I386;
    CHECK_EQ(run_filter(&data), SECCOMP_RET_ALLOW);
    for (size_t arg = 0; trapped && arg < 6; arg += 5) {
        data = *call;
        data.args[arg] = data.instruction_pointer << 32 | (uint32_t)data.args[arg];
        CHECK_EQ(run_filter(&data), SECCOMP_RET_ALLOW);
    }
}

static void check_call(int number, struct selector when)
{
    const uintptr_t edges[] = {
        ARENA_START - 1,         ARENA_START, ARENA_END - 1, ARENA_END, ARENA_START | CPU_TAG_MASK,
        ARENA_END | CPU_TAG_MASK};
    for (size_t i = 0; i < 6 * COUNT_OF(edges); i++) {
        struct seccomp_data data = {number, CPU_AUDIT_ARCH, 0x7f0012345678, {9, 9, 9, 9, 9, 9}};
        data.args[when.arg] = when.value;
        data.args[i % 6] = edges[i / 6];
        const uint32_t verdict = run_filter(&data);
        if (verdict != expected_verdict(&data))
            FAIL("call %d with argument %zu at %#lx gets %#x", number, i % 6, edges[i / 6],
                 verdict);
        check_ways_out(&data, verdict == (SECCOMP_RET_TRAP | FILTER_TRAP_CODE));
    }
}

static void filter_follows_table(void)
{
    filter.deprives = true;
    CHECK_EQ(filter_build(&filter), 0);
    for (int number = -1; number < 600; number++)
        check_call(number, (struct selector){0});
    for (size_t i = 0; i < systable_size; i++)
        check_call(systable_rows[i].number, systable_rows[i].when);
    printf("%zu instructions, %zu at most for one call\n", BPF_MAXINSNS - filter.first,
           longest_run);
    CHECK_LE(BPF_MAXINSNS - filter.first, BPF_MAXINSNS / 4);
    CHECK_LE(longest_run, 100);
}

RUN_CASES(CASE(every_call_is_covered_or_excluded), CASE(rows_are_sound), CASE(filter_follows_table))
