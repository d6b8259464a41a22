/* The processor's part in handling a signal. */
#ifndef USERSWAP_OS_X86_64_TRAP_H
#define USERSWAP_OS_X86_64_TRAP_H

#include <stdbool.h>
#include <stddef.h>
#include <ucontext.h>

/* Where a handler returns to: the kernel's sa_restorer. */
void cpu_signal_return(void);

/* Calls function(argument) on the stack that ends at `top`. Unwinders can cross the switch. */
void cpu_call_on_stack(void *top, void (*function)(void *), void *argument);

/* memcpy that returns true, unless a fault handler makes it return false with cpu_abandon_copy.
 * That in turn returns false if the fault was elsewhere. */
bool cpu_copy(void *to, const void *from, size_t size);
bool cpu_abandon_copy(ucontext_t *context);

#endif
