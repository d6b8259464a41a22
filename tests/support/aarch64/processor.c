#include "support/processor.h"

#include <signal.h>
#include <string.h>

#include "support/support.h"

__asm__(".pushsection .text\n"
        ".globl bare_syscall, cancellable_read, call_at, syscall_at, read_on_stack\n"
        ".globl store_word, load_word, copy_word\n"
        ".balign 32\n"
        "cancellable_read:\n.cfi_startproc\n"
        "  mov x8, #63; mov x5, x7; svc #0; ret\n"
        ".cfi_endproc\n"
        "bare_syscall:\n.cfi_startproc\n"
        "  mov x8, x0; mov x0, x1; mov x1, x2; mov x2, x3; mov x3, x4; mov x4, x5; mov x5, x6\n"
        "  svc #0; ret\n"
        ".cfi_endproc\n"
        "call_at: stp x29, x30, [sp, #-16]!; mov x29, sp; mov sp, x0; blr x1\n"
        "  mov sp, x29; ldp x29, x30, [sp], #16; ret\n"
        "syscall_at: mov x9, sp; mov sp, x4; mov x8, x3; svc #0; mov sp, x9; ret\n"
        "read_on_stack: mov x9, sp; mov sp, x0; ldrb w0, [x1]; mov sp, x9; ret\n"
        "copy_word: ldr x1, [x1]\n"
        "store_word: str x1, [x0]; ret\n"
        "load_word: ldr x0, [x0]; ret\n"
        ".popsection\n");

void set_call_result(ucontext_t *context, long result)
{
    context->uc_mcontext.regs[0] = (unsigned long)result;
}

/* Its record follows that of the vector registers. */
void erase_kind_of_access(ucontext_t *context)
{
    struct esr_context *const record =
        (struct esr_context *)(context->uc_mcontext.__reserved + sizeof(struct fpsimd_context));
    CHECK_EQ(record->head.magic, ESR_MAGIC);
    record->esr = 0;
}

/* Code finds the pointer in a register. */
void prepare_thread_block(void **middle)
{
    (void)middle;
}

void write_function(void *place, uint8_t value)
{
    const uint32_t code[] = {0x52800000 | (uint32_t)value << 5,
                             0xd65f03c0}; /* mov w0, value; ret */
    memcpy(place, code, sizeof code);
}

char *promised_arena(void)
{
    switch (64 - __builtin_clzl((uintptr_t)__builtin_frame_address(0))) {
    case 39:
        return (char *)0x4800000000;
    case 42:
        return (char *)0x24000000000;
    case 47:
        return (char *)0x480000000000;
    case 48:
        return (char *)0x900000000000;
    default:
        skip("an unusual address space");
    }
}
