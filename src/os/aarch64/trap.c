#include "os/cpu.h"

#include <signal.h>
#include <string.h>

#include "assembly.h"

/* The exception syndrome register. */
#define CLASS_OF(syndrome) ((syndrome) >> 26 & 0x3f)
enum {
    CLASS_FETCH = 0x20,
    CLASS_DATA = 0x24,
    IS_WRITE = 1 << 6,
    IS_CACHE_MAINTENANCE = 1 << 8, /* which passes for a write, but needs only to read */
};

/* Zero if the frame has none. Its record comes before the large ones of SVE and SME, which may lie
 * outside the structure. */
static uint64_t syndrome_of(const ucontext_t *context)
{
    const unsigned char *const records = context->uc_mcontext.__reserved;
    struct esr_context record;
    for (size_t at = 0; at + sizeof record <= sizeof context->uc_mcontext.__reserved;
         at += record.head.size) {
        memcpy(&record, records + at, sizeof record);
        if (record.head.magic == ESR_MAGIC)
            return record.esr;
        if (record.head.size == 0)
            break;
    }
    return 0;
}

enum access cpu_fault_access(const ucontext_t *context)
{
    const uint64_t syndrome = syndrome_of(context);
    if (CLASS_OF(syndrome) == CLASS_FETCH)
        return ACCESS_EXECUTE;
    const bool writes = (syndrome & (IS_WRITE | IS_CACHE_MAINTENANCE)) == IS_WRITE;
    return CLASS_OF(syndrome) == CLASS_DATA && writes ? ACCESS_WRITE : ACCESS_READ;
}

/* Not for an instruction that the kernel emulates, nor under qemu-user. */
bool cpu_tells_access(const ucontext_t *context)
{
    const uint64_t class = CLASS_OF(syndrome_of(context));
    return class == CLASS_FETCH || class == CLASS_DATA;
}

uint64_t cpu_context_hash(const ucontext_t *context)
{
    const mcontext_t *const state = &context->uc_mcontext;
    uint64_t hash = hash_register(hash_register(0, state->pc), state->sp);
    for (size_t i = 0; i < sizeof state->regs / sizeof *state->regs; i++)
        hash = hash_register(hash, state->regs[i]);
    return hash;
}

extern const char cpu_copy_failure[] __attribute__((visibility("hidden")));

/* clang-format off */
__asm__(".pushsection .text\n"
        HIDDEN("cpu_call_on_stack")
        PUSH_FRAME(16)
        ".cfi_def_cfa_register x29\n"
        "  and sp, x0, #-16\n"
        "  mov x0, x2\n"
        "  blr x1\n"
        "  mov sp, x29\n"
        ".cfi_def_cfa_register sp\n"
        POP_FRAME(16)
        "  ret\n"
        END("cpu_call_on_stack")

        /* Its callers move a few words. */
        HIDDEN("cpu_copy")
        "  cbz x2, 2f\n"
        "1:ldrb w3, [x1], #1\n"
        "  strb w3, [x0], #1\n"
        "  sub x2, x2, #1\n"
        "  cbnz x2, 1b\n"
        "2:mov w0, #1\n"
        "  ret\n"
        ".globl cpu_copy_failure\n.hidden cpu_copy_failure\n"
        "cpu_copy_failure:\n"
        "  mov w0, #0\n"
        "  ret\n"
        END("cpu_copy")
        ".popsection\n");
/* clang-format on */

bool cpu_abandon_copy(ucontext_t *context)
{
    const uintptr_t next = context->uc_mcontext.pc;
    if (next < (uintptr_t)cpu_copy || next >= (uintptr_t)cpu_copy_failure)
        return false;
    context->uc_mcontext.pc = (uintptr_t)cpu_copy_failure;
    return true;
}

const void *cpu_stack_pointer(const ucontext_t *context)
{
    return (const void *)untagged((const void *)context->uc_mcontext.sp);
}
