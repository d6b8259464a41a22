#include "support/processor.h"

#include <string.h>

__asm__(".pushsection .text\n"
        ".globl cancellable_read, call_at, syscall_at, read_on_stack\n"
        ".globl store_word, load_word, copy_word\n"
        ".balign 32\n"
        "cancellable_read:\n.cfi_startproc\n"
        "  xor %eax, %eax; mov %r11, 8(%rsp); syscall; ret\n"
        ".cfi_endproc\n"
        "call_at: push %rbp; mov %rsp, %rbp; mov %rdi, %rsp; call *%rsi; leave; ret\n"
        "syscall_at: push %rbp; mov %rsp, %rbp; mov %r8, %rsp; mov %rcx, %rax; syscall\n"
        "  leave; ret\n"
        "read_on_stack: xchg %rdi, %rsp; movzbl (%rsi), %eax; xchg %rdi, %rsp; ret\n"
        "store_word: mov %rsi, (%rdi); ret\n"
        "load_word: mov (%rdi), %rax; ret\n"
        "copy_word: movsq; ret\n"
        ".popsection\n");

long bare_syscall(long number, long a, long b, long c, long d, long e, long f)
{
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}

void set_call_result(ucontext_t *context, long result)
{
    context->uc_mcontext.gregs[REG_RAX] = result;
}

void erase_kind_of_access(ucontext_t *context)
{
    context->uc_mcontext.gregs[REG_ERR] = 0;
}

void prepare_thread_block(void **middle)
{
    middle[0] = middle[2] = middle;
}

void write_function(void *place, uint8_t value)
{
    const uint8_t code[] = {0xb8, value, 0, 0, 0, 0xc3}; /* mov $value, %eax; ret */
    memcpy(place, code, sizeof code);
}

char *promised_arena(void)
{
    return (char *)0x480000000000;
}
