/* All that the shim needs from the processor. The processor's folder implements it, and has its own
 * system calls, and the entry points that must be assembly: vfork, setjmp, the contexts.
 *
 * No unwind information can describe the gate, so a thread cancelled there would skip its
 * destructors. Calls made for the program leave from an instruction in the library instead, whose
 * address the filter cannot know. They carry a mark: the upper half of argument 5, or of argument
 * 0, repeats the lower half of that address. The kernel ignores it where the argument is an int or
 * unused, and a mark left over in a register means nothing at any other instruction. */
#ifndef USERSWAP_PRELOAD_SHIM_ARCH_H
#define USERSWAP_PRELOAD_SHIM_ARCH_H

#include <linux/audit.h>
#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <ucontext.h>

#include "os/cpu.h"

#define CPU_AUDIT_ARCH (CPU_ELF_MACHINE | __AUDIT_ARCH_64BIT | __AUDIT_ARCH_LE)

#define MARK_FIRST 0
#define MARK_LAST 5
#define MARK_NONE (-1)

/* That instruction. Returns the result or -errno. */
long cpu_plain_syscall(long number, const long args[6]) __attribute__((visibility("hidden")));
extern const char cpu_plain_syscall_return[] __attribute__((visibility("hidden")));

/* Returns work(argument). Should an exception leave it, call_personality runs on the way out. */
long cpu_call_watched(long (*work)(void *), void *argument);

uintptr_t cpu_jump_stack_pointer(const struct __jmp_buf_tag *buffer);

void cpu_trapped_args(const ucontext_t *context, long args[6]);
void cpu_set_trapped_result(ucontext_t *context, long result);

/* Whether the last instruction was a system call. One that the filter trapped can be repeated. */
bool cpu_follows_call(const ucontext_t *context);
void cpu_repeat_call(ucontext_t *context);

/* Whether the call came from the one instruction at which glibc, from 2.41 on, acts on a
 * cancellation. Earlier releases turn asynchronous cancellation on around the call. */
bool cpu_trapped_at_cancellation_point(const ucontext_t *context);

/* For a few bytes around an instruction that has just run. Code on other pages may be unmapped or
 * managed. */
static inline bool code_is_at(uintptr_t start, const void *code, size_t size)
{
    return !arena_contains((const void *)start) &&
           start % PAGE_LEAST_BYTES <= PAGE_LEAST_BYTES - size &&
           memcmp((const void *)start, code, size) == 0;
}

/* Resumes a context that getcontext, swapcontext or makecontext has filled in. */
_Noreturn void cpu_load_context(const ucontext_t *context);

#endif
