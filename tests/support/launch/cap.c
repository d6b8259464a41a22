/* A hard memory cap, page cache included, and a slow disk: child cgroups, so that every outer limit
 * still holds. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "support/launch/launch.h"

struct group {
    char parent[PATH_MAX], path[PATH_MAX];
};

static struct group memory, disk; /* one and the same on cgroup v2 */

static bool has_file(const char *directory, const char *name)
{
    char path[PATH_MAX];
    return access(path_join(path, directory, name), F_OK) == 0;
}

static bool write_text(const char *directory, const char *name, const char *text)
{
    char path[PATH_MAX];
    int fd = open(path_join(path, directory, name), O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool written = write(fd, text, strlen(text)) > 0;
    return close(fd) == 0 && written;
}

/* Returns whether the controller is one of cgroup v1. */
static bool find_own_group(const char *controller, char *found)
{
    char line[PATH_MAX];
    char mark[32];
    char top[PATH_MAX];
    const char *version1 = NULL;
    FILE *list = fopen("/proc/self/cgroup", "re");
    if (!list)
        return false;
    CHECK(snprintf(mark, sizeof mark, ":%s:/", controller) > 0);
    while (!version1 && fgets(line, sizeof line, list)) {
        line[strcspn(line, "\n")] = '\0';
        version1 = strstr(line, mark);
        if (version1)
            path_join(found, path_join(top, "/sys/fs/cgroup", controller), version1 + strlen(mark));
        else if (strncmp(line, "0::/", 4) == 0)
            path_join(found, "/sys/fs/cgroup", line + 4);
    }
    CHECK_EQ(fclose(list), 0);
    return version1 != NULL;
}

void cap_plan(void)
{
    char name[64];
    const char *given = getenv("TEST_CGROUP");
    if (given && *given)
        path_join(memory.parent, given, ".");
    else
        find_own_group("memory", memory.parent);
    if (!find_own_group("blkio", disk.parent))
        disk = memory;
    CHECK(snprintf(name, sizeof name, "userswap-test.%d", getpid()) > 0);
    path_join(memory.path, memory.parent, name);
    path_join(disk.path, disk.parent, name);
}

static void create(const struct group *group)
{
    if (!has_file(group->parent, "cgroup.procs") ||
        (mkdir(group->path, 0755) != 0 && errno != EEXIST))
        skip("a cap needs root, or a cgroup of yours in TEST_CGROUP");
}

/* On cgroup v2, has the parent hand down the controller to which `file` belongs. */
static void enable(const struct group *group, const char *change, const char *file)
{
    if (!has_file(group->path, file) &&
        !write_text(group->parent, "cgroup.subtree_control", change))
        skip("cgroup v2 caps only the children of a group that has no processes; name such a "
             "group in TEST_CGROUP");
}

static void enter(const struct group *group)
{
    if (!write_text(group->path, "cgroup.procs", "0"))
        skip("this user may not move a process into the capped cgroup");
}

void cap_memory(uint64_t bytes, bool kernel_swap)
{
    char limit[32];
    CHECK(snprintf(limit, sizeof limit, "%lu", bytes) > 0);
    create(&memory);
    if (has_file(memory.path, "memory.limit_in_bytes")) {
        CHECK(write_text(memory.path, "memory.limit_in_bytes", limit));
        CHECK(kernel_swap || write_text(memory.path, "memory.swappiness", "0"));
    } else {
        enable(&memory, "+memory", "memory.max");
        CHECK(write_text(memory.path, "memory.max", limit));
        if (!kernel_swap && has_file(memory.path, "memory.swap.max"))
            CHECK(write_text(memory.path, "memory.swap.max", "0"));
    }
    enter(&memory);
}

/* Only a whole disk can be throttled, not a partition. */
static dev_t disk_of(const char *directory)
{
    char device[64];
    char path[PATH_MAX];
    struct stat status;
    CHECK_EQ(stat(directory, &status), 0);
    CHECK(snprintf(device, sizeof device, "/sys/dev/block/%u:%u", major(status.st_dev),
                   minor(status.st_dev)) > 0);
    if (!has_file(device, "dev"))
        skip("the scratch directory is not on a block device");
    path_join(path, device, has_file(device, "partition") ? "../dev" : "dev");
    return makedev((unsigned)proc_number(path, ""), (unsigned)proc_number(path, ":"));
}

static void throttle(dev_t device, const char *file, const char *key, uint64_t value)
{
    char line[96];
    CHECK(snprintf(line, sizeof line, "%u:%u %s%lu", major(device), minor(device), key, value) > 0);
    CHECK(write_text(disk.path, file, line));
}

void cap_disk(const char *directory, uint64_t bytes, uint64_t requests)
{
    const dev_t device = disk_of(directory);
    create(&disk);
    if (has_file(disk.path, "blkio.throttle.read_bps_device")) {
        throttle(device, "blkio.throttle.read_bps_device", "", bytes);
        throttle(device, "blkio.throttle.write_bps_device", "", bytes);
        throttle(device, "blkio.throttle.read_iops_device", "", requests);
        throttle(device, "blkio.throttle.write_iops_device", "", requests);
    } else {
        enable(&disk, "+io", "io.max");
        throttle(device, "io.max", "rbps=", bytes);
        throttle(device, "io.max", "wbps=", bytes);
        throttle(device, "io.max", "riops=", requests);
        throttle(device, "io.max", "wiops=", requests);
    }
    enter(&disk);
}

uint64_t cap_peak(void)
{
    char path[PATH_MAX];
    const char *name =
        has_file(memory.path, "memory.peak") ? "memory.peak" : "memory.max_usage_in_bytes";
    return has_file(memory.path, name) ? proc_number(path_join(path, memory.path, name), "") : 0;
}

static void remove_group(const char *path)
{
    for (int tries = 0; has_file(path, ".") && rmdir(path) != 0; tries++) {
        if (tries == 500) {
            perror(path);
            return;
        }
        usleep(10000);
    }
}

void cap_remove(void)
{
    remove_group(memory.path);
    remove_group(disk.path);
}
