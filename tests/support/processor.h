/* What the tests need from the processor. Its folder implements this, and has facts.h. */
#ifndef TESTS_SUPPORT_PROCESSOR_H
#define TESTS_SUPPORT_PROCESSOR_H

#include <stddef.h>
#include <stdint.h>
#include <ucontext.h>

/* A system call by an instruction of the program's own. Returns the result or -errno. */
long bare_syscall(long number, long a, long b, long c, long d, long e, long f);

/* read, by the instructions with which glibc 2.41 and later make a call that can be cancelled. */
long cancellable_read(int fd, void *data, size_t size, long, long, long, long spare);

/* With the stack pointer at `top`: a function, a system call, and a load that uses no stack. */
void call_at(char *top, void (*function)(void));
long syscall_at(long a, long b, long c, long number, char *top);
char read_on_stack(const char *top, const char *byte);

/* One instruction each, at any alignment. The third is two where there is no such instruction. */
void store_word(void *place, uint64_t value);
uint64_t load_word(const void *place);
void copy_word(void *to, const void *from);

/* In a handler: the result of a trapped call; and a fault's kind, which some kernels leave out. */
void set_call_result(ucontext_t *context, long result);
void erase_kind_of_access(ucontext_t *context);

/* Makes zeros on both sides of `middle` fit to be a thread's own, with that as its pointer. */
void prepare_thread_block(void **middle);

/* Writes a function that returns `value`, and does not tend the instruction cache. */
void write_function(void *place, uint8_t value);

/* Where the library's arena is promised to start on this kernel. */
char *promised_arena(void);

#endif
