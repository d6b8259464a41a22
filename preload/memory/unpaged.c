/* What the kernel says of a mapping that is not paged. Only smaps shows every attribute. */
#include <fcntl.h>
#include <string.h>

#include "base/parse.h"
#include "memory/calls.h"
#include "os/os.h"

struct lines {
    long fd;
    size_t next, end;
    char text[1024];
};

/* Cuts a long line short. Returns false at the end of the file. */
static bool read_line(struct lines *lines, char *line, size_t size)
{
    for (size_t length = 0;;) {
        if (lines->next == lines->end) {
            const long count = os_call(SYS_read, lines->fd, lines->text, sizeof lines->text);
            if (count <= 0)
                return false;
            lines->next = 0;
            lines->end = (size_t)count;
        }
        line[length] = lines->text[lines->next++];
        if (line[length] == '\n') {
            line[length] = '\0';
            return true;
        }
        length += length + 1 < size;
    }
}

static uintptr_t take_hex(const char **text)
{
    uintptr_t value = 0;
    for (const char *const end = *text + strspn(*text, "0123456789abcdef"); *text < end; ++*text)
        value = value * 16 + (uintptr_t)(**text <= '9' ? **text - '0' : **text - 'a' + 10);
    return value;
}

/* Each flag is a space and two letters. Those not listed mean something that a copy would lose. */
static bool are_ordinary(const char *flags)
{
    static const char ordinary[] = " rd wr mr mw me ac nr sd hg mg";
    for (; strlen(flags) >= 3; flags += 3) {
        if (!memmem(ordinary, sizeof ordinary, flags, 3))
            return false;
    }
    return true;
}

/* It follows the protection, the offset and the device. */
static uint64_t inode_in(const char *fields)
{
    return parse_field(fields, 3);
}

bool memory_each_mapping(mapping_visitor *visit, void *data)
{
    static const char flags[] = "VmFlags:";
    struct lines lines = {
        .fd = os_call(SYS_openat, AT_FDCWD, "/proc/self/smaps", O_RDONLY | O_CLOEXEC)};
    if (lines.fd < 0)
        return false;
    struct kernel_mapping mapping = {0};
    for (char line[128]; read_line(&lines, line, sizeof line);) {
        const char *rest = line;
        const uintptr_t start = take_hex(&rest);
        if (*rest++ == '-') {
            mapping.start = start;
            mapping.end = take_hex(&rest);
            mapping.inode = inode_in(rest);
            mapping.anonymous = strstr(rest, "p 00000000 00:00 0 ") != NULL;
        } else if (strncmp(line, flags, sizeof flags - 1) == 0) {
            mapping.flags = line + sizeof flags - 1;
            if (!visit(&mapping, data))
                break;
        }
    }
    os_call(SYS_close, lines.fd);
    return true;
}

struct inquiry {
    uintptr_t start, end;
    bool ordinary;
};

static bool inquire(const struct kernel_mapping *mapping, void *data)
{
    struct inquiry *const inquiry = data;
    inquiry->ordinary = mapping->start <= inquiry->start && mapping->end >= inquiry->end &&
                        mapping->anonymous && strstr(mapping->flags, " rd wr ") &&
                        are_ordinary(mapping->flags);
    return mapping->end <= inquiry->start;
}

bool memory_is_ordinary(const void *start, size_t size)
{
    struct inquiry inquiry = {(uintptr_t)start, (uintptr_t)start + size, false};
    return memory_each_mapping(inquire, &inquiry) && inquiry.ordinary;
}
