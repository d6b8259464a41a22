/* The halves in C of the entry points that the processor's folder has in assembly. */
#ifndef USERSWAP_PRELOAD_SIGNALS_JUMPS_H
#define USERSWAP_PRELOAD_SIGNALS_JUMPS_H

#include <setjmp.h>
#include <ucontext.h>

/* Returns libc's __sigsetjmp, which is then entered with the caller's registers. */
void *signals_before_setjmp(struct __jmp_buf_tag *buffer, int save_mask);

/* These run once the registers have been saved. */
int signals_finish_getcontext(ucontext_t *context);
int signals_finish_swapcontext(ucontext_t *old, const ucontext_t *next);

/* Where the function of a context from makecontext returns to. */
_Noreturn void signals_leave_context(const ucontext_t *link);

#endif
