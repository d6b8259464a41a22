/* vfork. The child runs on the parent's stack and overwrites it, so all that the parent needs
 * afterwards waits in registers: the return address, and the state from fork_begin_vfork. */
#include "process/fork.h"

_Static_assert(SYS_vfork == 58 && ENOMEM == 12 && sizeof(struct vfork_state) == 16,
               "the assembly below has these numbers, and the state in two registers");

__asm__(".pushsection .text\n"
        ".globl vfork, __vfork\n"
        ".type vfork, @function\n"
        ".type __vfork, @function\n"
        "vfork:\n"
        "__vfork:\n"
        ".cfi_startproc\n"
        "  push %rax\n"
        ".cfi_adjust_cfa_offset 8\n"
        "  call fork_begin_vfork\n"
        "  pop %rdi\n"
        ".cfi_adjust_cfa_offset -8\n"
        "  mov %rax, %rsi\n"
        "  mov $-12, %rdi\n"
        "  test %rsi, %rsi\n"
        "  jz fork_end_vfork\n"
        "  pop %r8\n"
        ".cfi_adjust_cfa_offset -8\n"
        ".cfi_register %rip, %r8\n"
        "  mov $58, %eax\n"
        "  syscall\n"
        "  push %r8\n"
        ".cfi_adjust_cfa_offset 8\n"
        ".cfi_offset %rip, -8\n"
        "  mov %rax, %rdi\n"
        "  jmp fork_end_vfork\n"
        ".cfi_endproc\n"
        ".size vfork, .-vfork\n"
        ".size __vfork, .-__vfork\n"
        ".popsection\n");
