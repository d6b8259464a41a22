/* dlopen and dlmopen, which must reach the loader with the program's return address. */
#include "loader/bind.h"

#define ENTER_THROUGH(name, before)                                                                \
    __asm__(".pushsection .text\n"                                                                 \
            ".globl " name "\n"                                                                    \
            ".type " name ", @function\n" name ":\n"                                               \
            ".cfi_startproc\n"                                                                     \
            ".irp register, rdi, rsi, rdx\n"                                                       \
            "  push %\\register\n"                                                                 \
            ".cfi_adjust_cfa_offset 8\n"                                                           \
            ".endr\n"                                                                              \
            "  call " #before "\n"                                                                 \
            ".irp register, rdx, rsi, rdi\n"                                                       \
            "  pop %\\register\n"                                                                  \
            ".cfi_adjust_cfa_offset -8\n"                                                          \
            ".endr\n"                                                                              \
            "  jmp *%rax\n"                                                                        \
            ".cfi_endproc\n"                                                                       \
            ".size " name ", .-" name "\n"                                                         \
            ".popsection\n")

ENTER_THROUGH("dlopen", bind_before_dlopen);
ENTER_THROUGH("dlmopen", bind_before_dlmopen);
