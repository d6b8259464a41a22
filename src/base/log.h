/* Messages. All are async-signal-safe, use little stack, leave errno alone, and add the
 * "userswap: " prefix and the newline. Formats take %s %d %u %x %p %c with l, z, a width
 * and, for %s, a precision. A message is one line: control characters become '?'. */
#ifndef USERSWAP_BASE_LOG_H
#define USERSWAP_BASE_LOG_H

#include <stddef.h>

#include "base/text.h"

void log_info(const char *format, ...) PRINTF_LIKE(1);    /* only with USERSWAP_LOG set */
void log_warning(const char *format, ...) PRINTF_LIKE(1); /* to USERSWAP_LOG, or stderr */

/* On stderr whatever USERSWAP_LOG says, and in the log too. */
void log_error(const char *format, ...) PRINTF_LIKE(1);

/* Says why on stderr and in the log, and dies of `signal`. */
_Noreturn void log_fatal(int signal, const char *format, ...) PRINTF_LIKE(2);

/* strerror for a positive or negative errno. */
const char *log_error_text(long error);

/* snprintf for the same formats. Returns the length stored. */
size_t log_format(char *buffer, size_t size, const char *format, ...) PRINTF_LIKE(3);

/* Writes it all, without raising SIGPIPE or SIGXFSZ. Returns 0 or -errno. */
int log_write(int fd, const char *data, size_t size);

#endif
