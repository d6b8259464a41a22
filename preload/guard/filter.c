/* The program is written from its end backwards, so that every jump knows its target. It looks at
 * nothing but the call's number until that proves to be one with pointers, which lets the kernel
 * pass all other calls without running it. */
#include "guard/filter.h"

#include <linux/seccomp.h>
#include <sys/prctl.h>

#include "guard/systable.h"
#include "os/os.h"
#include "shim/arch.h"

/* The arena is aligned to its size, which is 4 GiB or more, so a pointer's upper half tells. */
#define ARENA_MASK (~(uint32_t)(((ARENA_BYTES - 1) | CPU_TAG_MASK) >> 32))

#define LOW_HALF(field) ((uint32_t)offsetof(struct seccomp_data, field))
#define HIGH_HALF(field) (LOW_HALF(field) + 4)
#define ARG_LOW(n) (LOW_HALF(args) + 8 * (uint32_t)(n))
#define ARG_HIGH(n) (ARG_LOW(n) + 4)
#define LONGEST_JUMP 255

typedef uint16_t label; /* an index into the code; 0 is none */

/* Calls from `number` up to that of the next stretch go to `verdict`. */
struct stretch {
    uint32_t number;
    label verdict;
};

struct builder {
    struct filter *filter;
    label allow, suspect, refuse;
    label checks[1 << 6];       /* for each set of pointer arguments */
    label relays[BPF_MAXINSNS]; /* the nearest instruction that leads to each label */
    label verdicts[FIRST_UNKNOWN_CALL];
    struct stretch stretches[1024];
    size_t stretch_count;
};

static label emit(struct builder *builder, unsigned code, uint32_t constant)
{
    struct filter *const filter = builder->filter;
    filter->code[--filter->first] = (struct sock_filter){(uint16_t)code, 0, 0, constant};
    return (label)filter->first;
}

static label load(struct builder *builder, uint32_t offset)
{
    return emit(builder, BPF_LD | BPF_W | BPF_ABS, offset);
}

/* A label as good as `target` that a branch can reach, even after one more relay. */
static label within_reach(struct builder *builder, label target)
{
    const size_t here = builder->filter->first;
    const label nearest = builder->relays[target] ? builder->relays[target] : target;
    if (nearest - here < LONGEST_JUMP)
        return nearest;
    return builder->relays[target] = emit(builder, BPF_JMP | BPF_JA, (uint32_t)(target - here));
}

static label branch(struct builder *builder, unsigned test, uint32_t constant, label yes, label no)
{
    yes = within_reach(builder, yes);
    no = within_reach(builder, no);
    const label at = emit(builder, BPF_JMP | test, constant);
    builder->filter->code[at].jt = (uint8_t)(yes - at - 1);
    builder->filter->code[at].jf = (uint8_t)(no - at - 1);
    return at;
}

static label if_field(struct builder *builder, uint32_t offset, uint32_t mask, uint32_t value,
                      label yes, label no)
{
    branch(builder, BPF_JEQ | BPF_K, value, yes, no);
    if (mask != UINT32_MAX)
        emit(builder, BPF_ALU | BPF_AND | BPF_K, mask);
    return load(builder, offset);
}

static label unless_from_gate(struct builder *builder, label otherwise)
{
    const label low = if_field(builder, LOW_HALF(instruction_pointer), UINT32_MAX,
                               (uint32_t)GATE_RETURN_ADDRESS, builder->allow, otherwise);
    return if_field(builder, HIGH_HALF(instruction_pointer), UINT32_MAX,
                    (uint32_t)(GATE_RETURN_ADDRESS >> 32), low, otherwise);
}

static label unless_marked(struct builder *builder, label otherwise)
{
    branch(builder, BPF_JEQ | BPF_X, 0, builder->allow, otherwise);
    branch(builder, BPF_JEQ | BPF_X, 0, builder->allow, load(builder, ARG_HIGH(MARK_FIRST)));
    load(builder, ARG_HIGH(MARK_LAST));
    emit(builder, BPF_LDX | BPF_MEM, 0); /* gVisor runs BPF_TAX the wrong way round */
    emit(builder, BPF_ST, 0);
    return load(builder, LOW_HALF(instruction_pointer));
}

static void emit_verdicts(struct builder *builder)
{
    builder->allow = emit(builder, BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    const label fail = emit(builder, BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS);
    const label trap = emit(builder, BPF_RET | BPF_K, SECCOMP_RET_TRAP | FILTER_TRAP_CODE);
    builder->refuse = unless_from_gate(builder, fail);
    builder->suspect = unless_from_gate(builder, unless_marked(builder, trap));
}

/* Each set of arguments shares its tail with the smaller sets. */
static label check_pointers(struct builder *builder, unsigned pointers)
{
    label next = builder->allow;
    for (unsigned arg = 6; arg-- > 0;) {
        label *const check = &builder->checks[pointers >> arg << arg];
        if (!(pointers >> arg & 1))
            continue;
        if (!*check)
            *check = if_field(builder, ARG_HIGH(arg), ARENA_MASK, (uint32_t)(ARENA_START >> 32),
                              builder->suspect, next);
        next = *check;
    }
    return next;
}

static label judge_row(struct builder *builder, const struct call_row *row)
{
    if (row->when.value == DEPRIVED_BEACON && !builder->filter->deprives)
        return builder->allow;
    if (row->flags & REFUSED)
        return builder->refuse;
    return check_pointers(builder, row->flags & UNTRAPPED ? 0 : systable_pointers(row));
}

static label judge_call(struct builder *builder, const struct call_row *rows, size_t count)
{
    label next = builder->allow;
    while (count-- > 0) {
        const struct selector *const when = &rows[count].when;
        const label verdict = judge_row(builder, &rows[count]);
        if (when->mask == 0)
            next = verdict;
        else if (verdict != next)
            next = if_field(builder, ARG_LOW(when->arg), when->mask, when->value, verdict, next);
    }
    return next;
}

static void start_stretch(struct builder *builder, uint32_t number, label verdict)
{
    const size_t count = builder->stretch_count;
    if (count == 0 || builder->stretches[count - 1].verdict != verdict)
        builder->stretches[builder->stretch_count++] = (struct stretch){number, verdict};
}

/* NOLINTNEXTLINE(misc-no-recursion): nine levels deep */
static label search(struct builder *builder, const struct stretch *stretches, size_t count)
{
    if (count == 1)
        return stretches->verdict;
    const size_t half = count / 2;
    const label upper = search(builder, stretches + half, count - half);
    const label lower = search(builder, stretches, half);
    return branch(builder, BPF_JGE | BPF_K, stretches[half].number, upper, lower);
}

static void build(struct builder *builder)
{
    builder->filter->first = BPF_MAXINSNS;
    emit_verdicts(builder);
    for (size_t i = 0, end = 0; i < systable_size; i = end) {
        const uint32_t number = systable_rows[i].number;
        while (end < systable_size && systable_rows[end].number == number)
            end++;
        builder->verdicts[number] = judge_call(builder, &systable_rows[i], end - i);
    }
    for (uint32_t number = 0; number < FIRST_UNKNOWN_CALL; number++) {
        const label verdict = builder->verdicts[number];
        start_stretch(builder, number, verdict ? verdict : builder->allow);
    }
    start_stretch(builder, FIRST_UNKNOWN_CALL, builder->refuse);
    start_stretch(builder, UNKNOWN_CALLS_END, builder->allow);
    search(builder, builder->stretches, builder->stretch_count);
    const label native = load(builder, LOW_HALF(nr));
    if_field(builder, LOW_HALF(arch), UINT32_MAX, CPU_AUDIT_ARCH, native, builder->allow);
}

int filter_build(struct filter *filter)
{
    struct builder *const builder = os_alloc(sizeof *builder);
    if (!builder)
        return -ENOMEM;
    builder->filter = filter;
    build(builder);
    os_free(builder, sizeof *builder);
    return 0;
}

static long attach(struct filter *filter)
{
    const int error = filter_build(filter);
    if (error)
        return error;
    const struct sock_fprog *const program = &(struct sock_fprog){
        (uint16_t)(BPF_MAXINSNS - filter->first), &filter->code[filter->first]};
    /* Without SPEC_ALLOW, kernels before 5.16 turn on mitigations that slow the whole program. */
    long result = os_call(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                          SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_SPEC_ALLOW, program);
    if (result == -EINVAL)
        result = os_call(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, program);
    return result > 0 ? -EBUSY : result; /* that thread has a filter of its own */
}

int filter_install(void)
{
    struct filter *const filter = os_alloc(sizeof *filter);
    /* An administrator need not give up set-uid programs. */
    long result = filter ? attach(filter) : -ENOMEM;
    if (result == -EACCES && os_call(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1) == 0) {
        filter->deprives = true;
        result = attach(filter);
    }
    os_free(filter, sizeof *filter);
    return (int)result;
}
