#include "stats/trace.h"

#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/parse.h"
#include "os/fd.h"
#include "os/lock.h"
#include "os/os.h"
#include "stats/stats.h"

#define SAMPLE_INTERVAL_US 500

static struct lock lock = {.rank = LOCK_TRACE}; /* guards all the rest */
static struct writer {
    enum {
        STOPPED,
        FORKED, /* has no file yet */
        RECORDING,
    } state;
    long pid;
    uint64_t next_page, sampled_us, stalled_us;
    uint64_t store[TRACE_STORE_FIGURES]; /* as last recorded */
    size_t length;
    uint8_t buffer[1024];
    char path[SETTING_PATH_BYTES + 16];
} writer BULKY;
static struct own_fd file;

_Static_assert(sizeof writer.buffer > sizeof(struct trace_header) + 3 * TRACE_NAME_BYTES + 160,
               "the longest write is a header, an image, a sample and the store's figures");

/* ---- Records ---- */

static void put_number(uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        writer.buffer[writer.length++] = (uint8_t)(number | 0x80);
    writer.buffer[writer.length++] = (uint8_t)number;
}

static void put_bytes(const void *bytes, size_t size)
{
    memcpy(writer.buffer + writer.length, bytes, size);
    writer.length += size;
}

static void put_name(const char *name)
{
    const size_t length = strnlen(name, TRACE_NAME_BYTES - 1);
    put_number(length);
    put_bytes(name, length);
}

static void read_store(uint64_t figures[TRACE_STORE_FIGURES])
{
    figures[TRACE_COMPRESSED_FROM_BYTES] = stats->compressed_from_bytes;
    figures[TRACE_COMPRESSED_TO_BYTES] = stats->compressed_to_bytes;
    figures[TRACE_SINGLE_READS] = stats->single_reads;
    figures[TRACE_SINGLE_READ_US] = stats->single_read_ns / 1000;
    figures[TRACE_PEAK_POOL_BYTES] = stats->peak_pool_bytes;
    figures[TRACE_PEAK_DISK_BYTES_PER_SECOND] = stats->peak_disk_bytes_per_second;
}

static void put_store_if_changed(void)
{
    uint64_t now[TRACE_STORE_FIGURES];
    read_store(now);
    if (memcmp(now, writer.store, sizeof now) == 0)
        return;
    put_number(TRACE_STORE);
    for (size_t i = 0; i < TRACE_STORE_FIGURES; i++) {
        put_number(i < TRACE_FIRST_PEAK ? now[i] - MIN(now[i], writer.store[i]) : now[i]);
        writer.store[i] = now[i];
    }
}

static void put_sample(uint64_t now_us)
{
    const uint64_t stalled_us = MAX(stats->stall_ns / 1000, writer.stalled_us);
    put_number(TRACE_SAMPLE);
    put_number(now_us - writer.sampled_us);
    put_number(stalled_us - writer.stalled_us);
    put_number(stats->resident_bytes / PAGE_BYTES);
    put_number(stats->lorm_bytes / PAGE_BYTES);
    put_number(stats->working_set_bytes / PAGE_BYTES);
    writer.sampled_us = now_us;
    writer.stalled_us = stalled_us;
    put_store_if_changed();
}

static void put_image(void)
{
    char program[TRACE_NAME_BYTES];
    put_number(TRACE_IMAGE);
    put_number(ARENA_START);
    put_number(config.mode == MODE_FAST);
    put_name(os_read_file("/proc/self/cmdline", program, sizeof program) > 0 ? program : "");
    put_name(stats_engine());
    put_name(stats_policy());
    put_number(PAGE_BYTES);
    writer.next_page = 0;
    writer.stalled_us = stats->stall_ns / 1000;
    writer.sampled_us = os_now_ns() / 1000;
    read_store(writer.store);
    put_sample(writer.sampled_us);
}

static void put_run(enum trace_kind kind, uint64_t first, uint64_t count)
{
    const uint64_t last = writer.next_page;
    put_number(kind);
    put_number(first >= last ? 2 * (first - last) : 2 * (last - first) - 1);
    put_number(count);
    writer.next_page = first + count;
}

/* ---- The file ---- */

/* False in a vfork child, which shares this state but not the descriptors. */
static bool in_own_process(void)
{
    return os_call(SYS_getpid) == writer.pid;
}

static void give_up(long error)
{
    log_warning("cannot write the trace %s: %s", writer.path,
                error == -ESPIPE ? "it is not a regular file" : log_error_text(error));
    writer.state = STOPPED;
    fd_close(&file);
}

static void send_buffer(void)
{
    const int error = log_write(fd_get(&file), (const char *)writer.buffer, writer.length);
    fd_put(&file);
    writer.length = 0;
    if (error && in_own_process())
        give_up(error);
}

/* Field 22 of /proc/self/stat, which exec leaves alone; 0 if it cannot be read. */
static uint64_t start_ticks(void)
{
    char text[512];
    const char *at =
        os_read_file("/proc/self/stat", text, sizeof text) > 0 ? strrchr(text, ')') : NULL;
    return parse_field(at, 22 - 2); /* the name is field 2 */
}

/* Continues what this process wrote before an exec, and replaces anything else. */
static long claim(int fd)
{
    struct trace_header header = {.version = TRACE_VERSION,
                                  .pid = (uint32_t)writer.pid,
                                  .start_ticks = start_ticks()},
                        found;
    memcpy(header.magic, TRACE_MAGIC, TRACE_MAGIC_BYTES);
    struct stat status;
    const long error = os_call(SYS_fstat, fd, &status);
    if (error || !S_ISREG(status.st_mode))
        return error ? error : -ESPIPE;
    /* Any other failure means a file system without locks, which must do. */
    if (os_call(SYS_flock, fd, LOCK_EX | LOCK_NB) == -EWOULDBLOCK)
        return -EBUSY;
    if (header.start_ticks && os_pread(fd, &found, sizeof found, 0) == sizeof found &&
        memcmp(&found, &header, sizeof header) == 0)
        return 0;
    put_bytes(&header, sizeof header);
    return os_call(SYS_ftruncate, fd, 0);
}

static long open_file(bool with_suffix)
{
    if (!config_expand_path(config.trace, writer.path, SETTING_PATH_BYTES))
        return -ENAMETOOLONG;
    if (with_suffix)
        log_format(writer.path + strlen(writer.path), 16, ".%ld", writer.pid);
    const int flags = O_RDWR | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    long error = fd_adopt(&file, os_create(writer.path, flags, 0666));
    if (error)
        return error;
    error = claim(fd_get(&file));
    fd_put(&file);
    if (error)
        fd_close(&file);
    return error;
}

static void begin(bool with_suffix)
{
    long error = open_file(with_suffix);
    if (error == -EBUSY && !with_suffix)
        error = open_file(true);
    if (error) {
        give_up(error);
        return;
    }
    writer.state = RECORDING;
    put_image();
    send_buffer();
}

/* ---- The interface ---- */

void trace_start(void)
{
    if (!config.trace)
        return;
    lock_acquire(&lock);
    writer.pid = os_call(SYS_getpid);
    begin(false);
    lock_release(&lock);
}

void trace_after_fork(void)
{
    if (writer.state == STOPPED)
        return;
    /* Another thread may have been in the middle of a record. */
    lock_reset(&lock);
    fd_close(&file);
    writer = (struct writer){.state = FORKED, .pid = os_call(SYS_getpid)};
}

void trace_record(enum trace_kind kind, uint32_t first, uint32_t count, uint32_t target)
{
    if (!config.trace)
        return;
    lock_acquire(&lock);
    if (writer.state == FORKED && (kind == TRACE_LOAD || kind == TRACE_LOAD_DIRTY) &&
        os_may_open() && in_own_process())
        begin(!strstr(config.trace, "%p"));
    for (uint32_t done = 0; done < count && writer.state == RECORDING; done += TRACE_MAX_RUN) {
        const uint64_t now_us = os_now_ns() / 1000;
        if (now_us - writer.sampled_us >= SAMPLE_INTERVAL_US)
            put_sample(now_us);
        put_run(kind, first + done, MIN(count - done, TRACE_MAX_RUN));
        if (kind == TRACE_MOVE)
            put_number(target + done);
        send_buffer();
    }
    lock_release(&lock);
}

static void sample_now(bool last)
{
    lock_acquire(&lock);
    if (writer.state == RECORDING) {
        put_sample(os_now_ns() / 1000);
        if (last)
            put_number(TRACE_END);
        send_buffer();
    }
    lock_release(&lock);
}

void trace_sample(void)
{
    if (config.trace)
        sample_now(false);
}

void trace_end(void)
{
    if (config.trace)
        sample_now(true);
}
