/* vfork. The child runs on the parent's stack and overwrites it, so all that the parent needs
 * afterwards waits in registers: the return address, and the state from fork_begin_vfork. */
#include "assembly.h"
#include "process/fork.h"
#include "shim/shim.h"

_Static_assert(SYS_clone == 220 && (CLONE_VM | CLONE_VFORK | SIGCHLD) == 0x4111 && ENOMEM == 12 &&
                   sizeof(struct vfork_state) == 16,
               "the assembly below has these numbers, and the state in two registers");

/* clang-format off */
__asm__(".pushsection .text\n"
        EXPORTED("vfork")
        PUSH_FRAME(16)
        "  bl fork_begin_vfork\n"
        POP_FRAME(16)
        "  mov x3, x0\n"
        "  mov x2, x1\n"
        "  mov x0, #-12\n"
        "  cbz x3, 1f\n"
        "  mov x0, #0x4111\n"
        "  mov x1, xzr\n"
        "  mov x8, #220\n"
        "  svc #0\n"
        "1:mov x1, x3\n"
        "  b fork_end_vfork\n"
        END("vfork")
        ".popsection\n");
/* clang-format on */
SHIM_ALIAS(vfork, "__vfork");
