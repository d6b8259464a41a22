#include "budget/limit.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

#include "base/log.h"
#include "budget/cgroup.h"
#include "os/fd.h"
#include "os/os.h"

#define NO_LIMIT (UINT64_C(1) << 62) /* v1 says "none" with a number just under 2^63 */
#define MARGIN_BASE_BYTES (UINT64_C(4) << 20)
#define MARGIN_MAX_BYTES (UINT64_C(512) << 20)

enum {
    MAX_LEVELS = 8,
};

enum level_file {
    FILE_MAX,
    FILE_HIGH,
    FILE_USAGE,
    FILE_STAT,
    FILE_COUNT,
};

static const char *const file_names[2][FILE_COUNT] = {
    {"memory.limit_in_bytes", NULL, "memory.usage_in_bytes", "memory.stat"},
    {"memory.max", "memory.high", "memory.current", "memory.stat"},
};

struct level {
    struct own_fd files[FILE_COUNT];
};

struct limit_reader {
    struct level levels[MAX_LEVELS];
    size_t level_count;
    struct own_fd meminfo;
    uint64_t group_id;
    struct cgroup_place place;
    char text[8192]; /* here, since the fault handler has little stack */
};

uint64_t limit_margin(uint64_t limit_bytes)
{
    return MIN(MARGIN_BASE_BYTES + limit_bytes / 16, MARGIN_MAX_BYTES);
}

static uint64_t less(uint64_t from, uint64_t amount)
{
    return from - MIN(from, amount);
}

static bool load(struct limit_reader *reader, struct own_fd *file)
{
    const long count = os_call(SYS_pread64, fd_get(file), reader->text, sizeof reader->text - 1, 0);
    fd_put(file);
    reader->text[MAX(count, 0)] = '\0';
    return count > 0;
}

static uint64_t parse_number(const char *text, uint64_t otherwise)
{
    text += strspn(text, " ");
    if (*text < '0' || *text > '9')
        return otherwise;
    uint64_t value = 0;
    for (; *text >= '0' && *text <= '9'; text++)
        value = value > NO_LIMIT / 10 ? NO_LIMIT : value * 10 + (uint64_t)(*text - '0');
    return MIN(value, NO_LIMIT);
}

static uint64_t load_number(struct limit_reader *reader, struct own_fd *file, uint64_t otherwise)
{
    return load(reader, file) ? parse_number(reader->text, otherwise) : otherwise;
}

/* The number on the line that begins with `key` and a space. */
static uint64_t keyed(const char *text, const char *key, uint64_t otherwise)
{
    const size_t length = strlen(key);
    for (const char *line = text; *line; line += *line == '\n') {
        if (strncmp(line, key, length) == 0 && line[length] == ' ')
            return parse_number(line + length, otherwise);
        line = strchrnul(line, '\n');
    }
    return otherwise;
}

/* What a level's statistics say. */
struct usage {
    uint64_t used, cache, mapped, major_faults, refaulted_pages;
};

static struct usage usage_v1(const char *stat, uint64_t usage, uint64_t limit)
{
    const uint64_t cache =
        keyed(stat, "total_active_file", 0) + keyed(stat, "total_inactive_file", 0);
    const uint64_t programs = keyed(stat, "total_rss", usage) + keyed(stat, "total_shmem", 0) +
                              keyed(stat, "total_unevictable", 0);
    /* v1 does not tell page tables from cached directory entries, which can fill the group. */
    const uint64_t kernel_at_most = limit / 8, faults = keyed(stat, "total_pgmajfault", 0);
    return (struct usage){MIN(less(usage, cache), programs + kernel_at_most), cache,
                          keyed(stat, "total_mapped_file", 0), faults,
                          keyed(stat, "total_workingset_refault_file", faults)};
}

static struct usage usage_v2(const char *stat, uint64_t usage)
{
    const uint64_t cache = keyed(stat, "active_file", 0) + keyed(stat, "inactive_file", 0);
    return (struct usage){
        less(usage, cache + keyed(stat, "slab_reclaimable", 0)), cache,
        keyed(stat, "file_mapped", 0), keyed(stat, "pgmajfault", 0),
        keyed(stat, "workingset_refault_file", keyed(stat, "workingset_refault", 0))};
}

static void tighten(struct memory_limit *limit, enum limit_kind kind, uint64_t bytes,
                    struct usage usage)
{
    /* Mapped files are page cache too, but a program whose code keeps being dropped crawls. */
    const uint64_t code = MIN(MIN(usage.mapped, usage.cache), bytes / 8);
    const int64_t spare =
        (int64_t)bytes - (int64_t)(limit_margin(bytes) + MIN(usage.used + code, NO_LIMIT));
    if (spare < limit->spare_bytes)
        *limit = (struct memory_limit){limit->bytes,         limit->kind, spare,
                                       usage.used,           usage.cache, usage.major_faults,
                                       usage.refaulted_pages};
    if (bytes < limit->bytes) {
        limit->bytes = bytes;
        limit->kind = kind;
    }
}

static bool read_level(struct limit_reader *reader, struct level *level, struct memory_limit *limit)
{
    const bool version2 = reader->place.version2;
    const uint64_t max = load_number(reader, &level->files[FILE_MAX], NO_LIMIT);
    const uint64_t high =
        version2 ? load_number(reader, &level->files[FILE_HIGH], NO_LIMIT) : NO_LIMIT;
    const uint64_t usage = load_number(reader, &level->files[FILE_USAGE], NO_LIMIT);
    if (usage == NO_LIMIT || (version2 && MIN(max, high) == NO_LIMIT))
        return usage != NO_LIMIT;
    load(reader, &level->files[FILE_STAT]); /* without it, all of the usage counts */
    const char *const stat = reader->text;
    /* v1 also tells the limits of ancestors that are out of sight. */
    const uint64_t inherited = keyed(stat, "hierarchical_memory_limit", NO_LIMIT);
    const uint64_t bytes = MIN(MIN(max, high), inherited);
    if (version2)
        tighten(limit, high < max ? LIMIT_CGROUP_V2_HIGH : LIMIT_CGROUP_V2_MAX, bytes,
                usage_v2(stat, usage));
    else if (bytes < NO_LIMIT)
        tighten(limit, LIMIT_CGROUP_V1, bytes, usage_v1(stat, usage, bytes));
    return true;
}

bool limit_read(struct limit_reader *reader, uint64_t held_bytes, struct memory_limit *limit)
{
    *limit = (struct memory_limit){.bytes = NO_LIMIT, .spare_bytes = INT64_MAX};
    for (size_t i = 0; i < reader->level_count; i++) {
        if (!read_level(reader, &reader->levels[i], limit))
            return false;
    }
    load(reader, &reader->meminfo);
    const uint64_t available_kib = keyed(reader->text, "MemAvailable:", NO_LIMIT);
    if (available_kib < NO_LIMIT / 1024)
        tighten(limit, LIMIT_MACHINE, available_kib * 1024 + held_bytes,
                (struct usage){.used = held_bytes});
    return limit->bytes < NO_LIMIT;
}

static bool open_file(struct limit_reader *reader, struct own_fd *file, const char *directory,
                      const char *name)
{
    log_format(reader->text, sizeof reader->text, "%s/%s", directory, name);
    return fd_adopt(file, os_open(reader->text, O_RDONLY | O_CLOEXEC)) == 0;
}

static bool sets_limit(struct limit_reader *reader, const char *name)
{
    char number[32];
    log_format(reader->text, sizeof reader->text, "%s/%s", reader->place.path, name);
    return os_read_file(reader->text, number, sizeof number) > 0 &&
           parse_number(number, NO_LIMIT) < NO_LIMIT;
}

static void close_level(struct level *level)
{
    for (size_t i = 0; i < FILE_COUNT; i++)
        fd_close(&level->files[i]);
}

/* The nearest level with the controller is followed in any case, as it may get a limit later. */
static void open_level(struct limit_reader *reader)
{
    const bool version2 = reader->place.version2;
    if (reader->level_count > 0 &&
        !(version2 ? sets_limit(reader, "memory.max") || sets_limit(reader, "memory.high")
                   : sets_limit(reader, "memory.limit_in_bytes")))
        return;
    struct level *const level = &reader->levels[reader->level_count];
    for (size_t i = 0; i < FILE_COUNT; i++) {
        if (file_names[version2][i])
            open_file(reader, &level->files[i], reader->place.path, file_names[version2][i]);
    }
    struct stat group;
    if (!fd_is_open(&level->files[FILE_USAGE]))
        close_level(level);
    else if (reader->level_count++ == 0 &&
             os_call(SYS_newfstatat, AT_FDCWD, reader->place.path, &group, 0) == 0)
        reader->group_id = group.st_ino;
}

struct limit_reader *limit_open(const char *root)
{
    struct limit_reader *const reader = os_alloc(sizeof *reader);
    if (!reader)
        return NULL;
    struct cgroup_place *const place = &reader->place;
    for (bool more = cgroup_locate(root, place); more;) {
        open_level(reader);
        char *const last_slash = strrchr(place->path + place->top_length, '/');
        if (last_slash)
            *last_slash = '\0';
        more = last_slash && reader->level_count < MAX_LEVELS;
    }
    if (open_file(reader, &reader->meminfo, root, "proc/meminfo") || reader->level_count > 0)
        return reader;
    limit_close(reader);
    return NULL;
}

void limit_close(struct limit_reader *reader)
{
    if (!reader)
        return;
    for (size_t i = 0; i < reader->level_count; i++)
        close_level(&reader->levels[i]);
    fd_close(&reader->meminfo);
    os_free(reader, sizeof *reader);
}

struct memory_limit limit_now(void)
{
    struct memory_limit limit = {0};
    const os_sigset mask = os_block_signals();
    struct limit_reader *const reader = limit_open("");
    if (!reader || !limit_read(reader, 0, &limit))
        limit.bytes = 0;
    limit_close(reader);
    os_set_signal_mask(mask);
    return limit;
}

uint64_t limit_group_id(const struct limit_reader *reader)
{
    return reader->group_id;
}

const char *limit_kind_name(enum limit_kind kind)
{
    static const char *const names[] = {
        [LIMIT_MACHINE] = "the machine's available memory",
        [LIMIT_CGROUP_V1] = "cgroup v1 memory.limit_in_bytes",
        [LIMIT_CGROUP_V2_MAX] = "cgroup v2 memory.max",
        [LIMIT_CGROUP_V2_HIGH] = "cgroup v2 memory.high",
    };
    return names[kind];
}
