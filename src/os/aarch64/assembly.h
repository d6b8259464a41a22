/* Pieces of the functions that are written in assembly. */
#ifndef USERSWAP_OS_AARCH64_ASSEMBLY_H
#define USERSWAP_OS_AARCH64_ASSEMBLY_H

/* "bti c": under branch protection, a call or a jump through x16 must land on one. */
#define LANDING_PAD "  hint #34\n"

#define EXPORTED(name)                                                                             \
    ".balign 4\n.globl " name "\n.type " name ", %function\n" name ":\n"                           \
    ".cfi_startproc\n" LANDING_PAD
#define HIDDEN(name) ".hidden " name "\n" EXPORTED(name)
#define END(name) ".cfi_endproc\n.size " name ", .-" name "\n"

/* A frame of that many bytes, of which the first 16 link it to the caller's. */
#define PUSH_FRAME(bytes)                                                                          \
    "  stp x29, x30, [sp, #-" #bytes "]!\n"                                                        \
    ".cfi_def_cfa_offset " #bytes "\n"                                                             \
    ".cfi_offset x29, -" #bytes "\n"                                                               \
    ".cfi_offset x30, 8-" #bytes "\n"                                                              \
    "  mov x29, sp\n"
#define POP_FRAME(bytes)                                                                           \
    "  ldp x29, x30, [sp], #" #bytes "\n"                                                          \
    ".cfi_def_cfa_offset 0\n"                                                                      \
    ".cfi_restore x29\n"                                                                           \
    ".cfi_restore x30\n"

#endif
