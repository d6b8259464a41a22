#include "base/log.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <syslog.h>
#include <unistd.h>

#include "base/config.h"
#include "os/os.h"
#include "os/thread.h"

#define LINE_BYTES 640
#define PREFIX "userswap: "

/* Linux 5.9 has this; older headers do not. */
#define CLOSE_RANGE_IN_A_COPY 2

/* Past the fault injector: the message about a failed call must still come out. */
static long call(long number, long a, long b, long c, long d)
{
    return cpu_syscall(number, a, b, c, d, 0, 0);
}

/* Takes back a signal that our own write raised. One that was pending is the program's. */
static void retract(int signal, os_sigset pending_before)
{
    const os_sigset set = SIGNAL_BIT(signal);
    const struct timespec no_wait = {0};
    if (!(pending_before & set))
        call(SYS_rt_sigtimedwait, (long)&set, 0, (long)&no_wait, sizeof set);
}

static bool gets_room(int fd)
{
    struct pollfd room = {.fd = fd, .events = POLLOUT};
    struct timespec limit = {.tv_sec = 1};
    return call(SYS_ppoll, (long)&room, 1, (long)&limit, 0) > 0;
}

static int write_all(int fd, const char *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        const long n = call(SYS_write, fd, (long)(data + done), (long)(size - done), 0);
        if (n > 0)
            done += (size_t)n;
        else if (n == -EAGAIN ? !gets_room(fd) : n != -EINTR)
            return n == 0 ? -EIO : (int)n;
    }
    return 0;
}

int log_write(int fd, const char *data, size_t size)
{
    const os_sigset mask = os_block_signals();
    const os_sigset pending = os_pending_signals();
    const int error = write_all(fd, data, size);
    if (error == -EPIPE || error == -EFBIG)
        retract(error == -EPIPE ? SIGPIPE : SIGXFSZ, pending);
    os_set_signal_mask(mask);
    return error;
}

static long send_to_socket(const struct sockaddr_un *address, int type, struct iovec parts[2])
{
    const struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
    const long fd = call(SYS_socket, AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, 0);
    if (fd < 0)
        return fd;
    long result = call(SYS_connect, fd, (long)address, sizeof *address, 0);
    if (result == 0)
        result = call(SYS_sendmsg, fd, (long)&message, MSG_NOSIGNAL, 0);
    call(SYS_close, fd, 0, 0, 0);
    return result;
}

static bool send_to_syslog(const char *path, int priority, const struct text *line)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (!config_expand_path(path, address.sun_path, sizeof address.sun_path))
        return false;
    char head[40];
    const size_t head_length =
        log_format(head, sizeof head, "<%d>userswap[%ld]: ", LOG_USER | priority,
                   call(SYS_getpid, 0, 0, 0, 0));
    /* A datagram needs no newline; a stream does. */
    struct iovec parts[2] = {{head, head_length},
                             {line->data + strlen(PREFIX), line->length - strlen(PREFIX) - 1}};
    long result = send_to_socket(&address, SOCK_DGRAM, parts);
    if (result == -EPROTOTYPE) {
        parts[1].iov_len++;
        result = send_to_socket(&address, SOCK_STREAM, parts);
    }
    return result >= 0;
}

static bool append_to_file(const char *path, const struct text *line)
{
    const long fd = config_open_path(path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK);
    if (fd < 0)
        return false;
    const int error = log_write((int)fd, line->data, line->length);
    return call(SYS_close, fd, 0, 0, 0) == 0 && error == 0;
}

/* The log is opened for each line, so there is no descriptor for the program to close and nothing
 * to mend after fork. */
static bool open_and_send(int priority, const struct text *line)
{
    const char *const log = config.log;
    if (strcmp(log, "syslog") == 0)
        return send_to_syslog(_PATH_LOG, priority, line);
    if (strncmp(log, "syslog:", strlen("syslog:")) == 0)
        return send_to_syslog(log + strlen("syslog:"), priority, line);
    return append_to_file(log, line);
}

/* The helper thread may not open the log, so it has a short-lived thread do that in a descriptor
 * table of its own. close_range makes one without copying the program's, where Linux has it. */
static struct errand {
    int priority;
    const struct text *line;
    bool sent;
} errand;

static void run_errand(void)
{
    if (call(SYS_close_range, 0, ~0U, CLOSE_RANGE_IN_A_COPY, 0) == 0 ||
        call(SYS_unshare, CLONE_FILES, 0, 0, 0) == 0)
        errand.sent = open_and_send(errand.priority, errand.line);
}

/* Returns false if the line is still owed to stderr. */
static bool send_to_log(int priority, const struct text *line)
{
    if (!config.log || strcmp(config.log, "stderr") == 0)
        return false;
    if (os_may_open())
        return open_and_send(priority, line);
    struct thread scribe = {0};
    errand = (struct errand){priority, line, false};
    if (thread_start(&scribe, run_errand) == 0)
        thread_join(&scribe);
    thread_forget(&scribe);
    return errand.sent;
}

static void emit(int priority, const char *format, va_list arguments)
{
    char buffer[LINE_BYTES];
    struct text line = text_in(buffer, sizeof buffer - 1);
    text_add(&line, PREFIX);
    text_add_list(&line, format, arguments);
    text_make_printable(buffer);
    line.size++;
    text_add_char(&line, '\n');
    if (!send_to_log(priority, &line) || priority == LOG_ERR)
        log_write(STDERR_FILENO, buffer, line.length);
}

#define EMIT(priority, format)                                                                     \
    do {                                                                                           \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        emit(priority, format, arguments);                                                         \
        va_end(arguments);                                                                         \
    } while (0)

void log_info(const char *format, ...)
{
    if (config.log)
        EMIT(LOG_INFO, format);
}

void log_warning(const char *format, ...)
{
    EMIT(LOG_WARNING, format);
}

void log_error(const char *format, ...)
{
    EMIT(LOG_ERR, format);
}

void log_fatal(int signal, const char *format, ...)
{
    EMIT(LOG_ERR, format);
    os_die(signal);
}

const char *log_error_text(long error)
{
    const int number = (int)(error < 0 ? -error : error);
    /* strerror may allocate and translate. */
#if __GLIBC_PREREQ(2, 32)
    const char *const text = strerrordesc_np(number);
#else
    /* An archive built here may be linked with a later glibc, which has only the function. */
    extern const char *strerrordesc_np(int) __attribute__((weak));
    extern const char *const libc_texts[] __asm__("_sys_errlist") __attribute__((weak));
    const char *const text = strerrordesc_np       ? strerrordesc_np(number)
                             : number <= EHWPOISON ? libc_texts[number]
                                                   : NULL;
#endif
    return text ? text : "Unknown error";
}

size_t log_format(char *buffer, size_t size, const char *format, ...)
{
    struct text text = text_in(buffer, size);
    va_list arguments;
    va_start(arguments, format);
    text_add_list(&text, format, arguments);
    va_end(arguments);
    return text.length;
}
