/* dlopen and dlmopen, which must reach the loader with the program's return address. */
#include "assembly.h"
#include "loader/bind.h"

/* clang-format off */
#define ENTER_THROUGH(name, before) \
    __asm__(".pushsection .text\n" \
            EXPORTED(name) \
            PUSH_FRAME(48) \
            "  stp x0, x1, [sp, #16]\n  str x2, [sp, #32]\n" \
            "  bl " #before "\n" \
            "  mov x16, x0\n" \
            "  ldp x0, x1, [sp, #16]\n  ldr x2, [sp, #32]\n" \
            POP_FRAME(48) \
            "  br x16\n" \
            END(name) \
            ".popsection\n")
/* clang-format on */

ENTER_THROUGH("dlopen", bind_before_dlopen);
ENTER_THROUGH("dlmopen", bind_before_dlmopen);
