/* The swap directory: where it is, what holds it, how much room it has and how fast it is. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/config.h"
#include "cli/common/program.h"
#include "cli/doctor/doctor.h"
#include "os/os.h"
#include "store/disk/swapfile.h"

#define RUN_BYTES ((size_t)2 << 20)
#define TEST_BYTES (16 * RUN_BYTES)
#define RANDOM_READS 64
#define AMPLE_ROOM ((uint64_t)1 << 30)
#define SLOW_BYTES_PER_SECOND ((uint64_t)50 << 20)
#define SLOW_READ_NS 2000000

static const char move_it[] = "point --dir or USERSWAP_DIR at a writable directory on a local disk";

/* Returns the room that a swap file would have. */
static uint64_t check_room(const struct statfs *system)
{
    const uint64_t room = system->f_bavail * (uint64_t)system->f_bsize;
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < room) {
        doctor_problem(false, "room", "ulimit -f unlimited", "a file may hold only %s",
                       text_bytes(limit.rlim_cur).text);
        return limit.rlim_cur;
    }
    if (room < AMPLE_ROOM)
        doctor_problem(room < RUN_BYTES && !config.tuning.compresses, "room",
                       "free some space, or choose another --dir", "only %s free",
                       text_bytes(room).text);
    else
        doctor_ok("room", "%s free", text_bytes(room).text);
    return room;
}

static void check_direct_io(int fd, const char *buffer)
{
    long error = fcntl(fd, F_SETFL, O_DIRECT) == 0 ? 0 : -errno;
    if (!error)
        error = os_pwrite(fd, buffer, PAGE_BYTES, 0);
    if (!error) {
        doctor_ok("direct I/O", "works");
        return;
    }
    doctor_problem(false, "direct I/O", "choose a --dir on a file system such as ext4 or XFS",
                   "%s, so swapping goes through the page cache", strerror((int)-error));
    if (fcntl(fd, F_SETFL, 0) != 0)
        cli_fail("cannot turn direct I/O off again: %s", strerror(errno));
}

struct timings {
    uint64_t write_ns, read_ns, random_ns;
};

/* Waits for the disk and empties the cache, so that the next step meets the disk too. */
static long finish_step(int fd, long result, uint64_t start, uint64_t *elapsed)
{
    if (result >= 0 && fdatasync(fd) != 0)
        result = -errno;
    *elapsed = MAX(os_now_ns() - start, 1);
    return result < 0 ? result : -posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}

static long measure(int fd, char *buffer, struct timings *timings)
{
    long result = 0;
    uint64_t start = os_now_ns();
    for (size_t at = 0; at < TEST_BYTES && result >= 0; at += RUN_BYTES)
        result = os_pwrite(fd, buffer, RUN_BYTES, at);
    result = finish_step(fd, result, start, &timings->write_ns);

    start = os_now_ns();
    for (size_t at = 0; at < TEST_BYTES && result >= 0; at += RUN_BYTES)
        result = os_pread(fd, buffer, RUN_BYTES, at);
    result = finish_step(fd, result, start, &timings->read_ns);

    start = os_now_ns();
    for (size_t i = 0; i < RANDOM_READS && result >= 0; i++)
        result = os_pread(fd, buffer, PAGE_BYTES, i * 2731 * PAGE_BYTES % TEST_BYTES);
    return finish_step(fd, result, start, &timings->random_ns);
}

static void check_speed(int fd, char *buffer, struct disk_findings *disk)
{
    struct timings timings;
    const long error = measure(fd, buffer, &timings);
    if (error < 0) {
        doctor_problem(!config.tuning.compresses, "disk speed", move_it, "the test failed: %s",
                       strerror((int)-error));
        disk->usable = false;
        return;
    }
    const uint64_t write_rate = TEST_BYTES * 1000000000 / timings.write_ns;
    const uint64_t read_rate = TEST_BYTES * 1000000000 / timings.read_ns;
    const uint64_t latency = timings.random_ns / RANDOM_READS;
    disk->round_trip_ns = (double)(timings.write_ns + timings.read_ns) * PAGE_BYTES / TEST_BYTES;
    disk->single_read_ns = (double)latency;
    char *const figures =
        cli_format("writes %s/s, reads %s/s, %s for a random page", text_bytes(write_rate).text,
                   text_bytes(read_rate).text, text_duration(latency).text);
    if (MIN(write_rate, read_rate) < SLOW_BYTES_PER_SECOND || latency > SLOW_READ_NS)
        doctor_problem(false, "disk speed", "choose a --dir on a local SSD", "%s", figures);
    else
        doctor_ok("disk speed", "%s", figures);
    free(figures);
}

static void check_file(int fd, const struct statfs *system, struct disk_findings *disk)
{
    const uint64_t room = check_room(system);
    disk->usable = !swapfile_is_in_memory() && room >= RUN_BYTES;
    if (swapfile_is_in_memory() || room < 2 * TEST_BYTES)
        return;
    uint64_t *const buffer = os_alloc(RUN_BYTES);
    if (!buffer)
        cli_fail("out of memory");
    /* A file system that compresses would flatter zeros. */
    for (size_t i = 1; i < RUN_BYTES / sizeof *buffer; i++)
        buffer[i] = buffer[i - 1] * 6364136223846793005 + 1;
    check_direct_io(fd, (char *)buffer);
    check_speed(fd, (char *)buffer, disk);
    os_free(buffer, RUN_BYTES);
}

struct disk_findings doctor_check_disk(void)
{
    struct disk_findings disk = {0};
    if (config.tuning.names_file && !config.dir)
        config.dir = config.start_dir;
    config.tuning.names_file = false; /* the same place, and nothing to remove */
    const long fd = swapfile_open();
    const char *const directory = swapfile_directory();
    struct statfs system = {0};
    const long error = fd < 0 ? fd : os_call(SYS_fstatfs, fd, &system);
    if (error) {
        /* `userswap run` refuses a directory that it was given and cannot use. */
        doctor_problem(config.dir || !config.tuning.compresses, "swap directory", move_it, "%s: %s",
                       directory, strerror((int)-error));
    } else {
        if (swapfile_is_in_memory())
            doctor_problem(false, "swap directory", move_it,
                           "%s is in RAM, so swapping there frees no memory", directory);
        else
            doctor_ok("swap directory", "%s", directory);
        check_file((int)fd, &system, &disk);
    }
    if (fd >= 0)
        close((int)fd);
    return disk;
}
