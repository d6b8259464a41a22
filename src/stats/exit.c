#include "stats/exit.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/config.h"
#include "base/log.h"
#include "os/fd.h"
#include "os/os.h"
#include "stats/report.h"

static struct own_fd saved_stderr;
static struct timespec start_time;
static _Atomic long reported_by; /* a process id, so that a forked child reports for itself */

static bool wants_summary(void)
{
    return config.stats && strcmp(config.stats, "1") == 0;
}

void stats_prepare(void)
{
    static _Atomic bool prepared;
    if (prepared || atomic_exchange(&prepared, true))
        return;
    const os_sigset mask = os_block_signals();
    /* Many programs close stderr before exit. If it is closed already, there is no summary. */
    if (wants_summary())
        fd_adopt(&saved_stderr, os_call(SYS_fcntl, STDERR_FILENO, F_DUPFD_CLOEXEC, 3));
    else if (config.stats)
        clock_gettime(CLOCK_REALTIME_COARSE, &start_time); /* the clock of file times */
    os_set_signal_mask(mask);
}

/* getrusage would include the peak of whatever this process was before exec. */
static uint64_t read_peak_rss(void)
{
    char status[2048];
    const bool have_status = os_read_file("/proc/self/status", status, sizeof status) > 0;
    const char *digit = have_status ? strstr(status, "\nVmHWM:") : NULL;
    uint64_t kib = 0;
    for (; digit && *++digit && *digit != '\n';)
        if (*digit >= '0' && *digit <= '9')
            kib = kib * 10 + (uint64_t)(*digit - '0');
    return kib << 10;
}

static void take_snapshot(struct stats_record *record, long pid, uint64_t lorm)
{
#define COPY(name) record->counts.name = stats->name;
    STATS_TABLE(COPY, COPY)
    record->counts.lorm_bytes = lorm;
    stats_set_peak_rss(record, read_peak_rss(), stats->peak_resident_bytes);
    record->pid = (int32_t)pid;
    log_format(record->program, sizeof record->program, "%s", config.program);
    log_format(record->engine, sizeof record->engine, "%s", stats_engine());
    log_format(record->policy, sizeof record->policy, "%s", stats_policy());
}

/* A wrapper such as a shell manages nothing and exits last. It must not replace the figures that
 * the real program wrote while the wrapper was running. */
static bool would_bury_report(long fd)
{
    struct stat file = {0};
    if (stats->peak_managed_bytes != 0 || stats->faults != 0 || os_call(SYS_fstat, fd, &file) < 0 ||
        file.st_size == 0)
        return false;
    return file.st_mtim.tv_sec != start_time.tv_sec ? file.st_mtim.tv_sec > start_time.tv_sec
                                                    : file.st_mtim.tv_nsec > start_time.tv_nsec;
}

static long write_json(struct text *text, const struct stats_record *record)
{
    text_add_char(text, '{');
    stats_write_json(text, record);
    text_add(text, "}\n");
    long fd = config_open_path(config.stats, O_RDONLY | O_PATH);
    const bool leave = fd >= 0 && would_bury_report(fd);
    if (fd >= 0)
        os_call(SYS_close, fd);
    if (leave)
        return 0;
    fd = config_open_path(config.stats, O_WRONLY | O_CREAT | O_TRUNC);
    if (fd < 0)
        return fd;
    const int error = log_write((int)fd, text->data, text->length);
    const long closed = os_call(SYS_close, fd);
    return error ? error : closed;
}

static void write_summary(struct text *text, const struct stats_record *record)
{
    stats_write_summary(text, record);
    const os_sigset mask = os_block_signals();
    log_write(fd_get(&saved_stderr), text->data, text->length);
    fd_put(&saved_stderr);
    os_set_signal_mask(mask);
}

void stats_report(uint64_t (*lorm)(void))
{
    static struct stats_record record BULKY;
    static char buffer[STATS_TEXT_BYTES] BULKY;
    if (!config.stats)
        return;
    const long pid = cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0);
    if (atomic_exchange(&reported_by, pid) == pid)
        return;
    take_snapshot(&record, pid, lorm());
    struct text text = text_in(buffer, sizeof buffer);
    if (wants_summary()) {
        write_summary(&text, &record);
    } else {
        const long error = write_json(&text, &record);
        if (error < 0)
            log_warning("cannot write statistics to %s: %s", config.stats, log_error_text(error));
    }
}
