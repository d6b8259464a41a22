#include "os/cpu.h"

#include <sys/syscall.h>

#include "assembly.h"

/* clone, whose child calls `entry`. */
long cpu_clone(long flags, void *stack, uint32_t *parent_id, void *control, uint32_t *child_id,
               void (*entry)(void)) __attribute__((visibility("hidden")));

_Static_assert(SYS_clone == 220, "the assembly below has this number");

/* clang-format off */
__asm__(".pushsection .text\n"
        HIDDEN("cpu_syscall")
        "  mov x8, x0\n  mov x0, x1\n  mov x1, x2\n  mov x2, x3\n"
        "  mov x3, x4\n  mov x4, x5\n  mov x5, x6\n"
        ".Lcall:\n"
        "  adrp x16, cpu_syscall_target\n"
        "  add x16, x16, :lo12:cpu_syscall_target\n"
        "  ldar x16, [x16]\n"
        "  br x16\n"
        ".Ltwin:\n"
        LANDING_PAD
        "  svc #0\n"
        "  ret\n"
        END("cpu_syscall")

        HIDDEN("cpu_clone")
        PUSH_FRAME(16)
        "  mov x8, #220\n"
        "  bl .Lcall\n"
        "  cbz x0, 1f\n"
        POP_FRAME(16)
        "  ret\n"
        "1:\n"
        ".cfi_undefined x30\n"
        "  mov x29, xzr\n"
        "  blr x5\n"
        END("cpu_clone")

        ".section .data\n"
        ".balign 8\n"
        ".globl cpu_syscall_target\n.hidden cpu_syscall_target\n"
        "cpu_syscall_target: .quad .Ltwin\n"
        ".popsection\n");
/* clang-format on */

uintptr_t cpu_thread_pointer(void)
{
    uintptr_t pointer;
    __asm__("mrs %0, tpidr_el0" : "=r"(pointer));
    return pointer;
}

long cpu_start_thread(long flags, void (*entry)(void), void *stack_top, void *control,
                      uint32_t *live_id)
{
    return cpu_clone(flags, stack_top, live_id, control, live_id, entry);
}
