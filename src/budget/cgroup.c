#include "budget/cgroup.h"

#include <string.h>

#include "base/log.h"
#include "os/os.h"

/* Only the pages that a file fills are ever touched. */
struct texts {
    char groups[64 << 10];
    char mounts[8 << 20];
};

struct mount {
    char *group; /* the group that appears at the mount point */
    char *point;
    const char *type;
    const char *options;
};

/* Splits off the text before the next `separator`; "" once the text is used up. */
static char *next_field(char **text, char separator)
{
    char *const field = *text;
    char *const end = strchrnul(field, separator);
    *text = *end ? end + 1 : end;
    *end = '\0';
    return field;
}

static bool lists_memory(const char *list)
{
    static const char word[] = "memory";
    for (const char *end = list; *end; list = end + 1) {
        end = strchrnul(list, ',');
        if (end - list == sizeof word - 1 && memcmp(list, word, sizeof word - 1) == 0)
            return true;
    }
    return false;
}

/* Where both versions are in use, the controller belongs to v1 if that lists it. */
static const char *find_group(char *text, bool *version2)
{
    const char *unified = NULL;
    while (*text) {
        char *line = next_field(&text, '\n');
        next_field(&line, ':');
        const char *const controllers = next_field(&line, ':');
        if (lists_memory(controllers)) {
            *version2 = false;
            return line;
        }
        if (!*controllers && *line == '/')
            unified = line;
    }
    *version2 = true;
    return unified;
}

/* mountinfo writes white space and the backslash as three octal digits. */
static char *unescape(char *text)
{
    char *out = text;
    for (const char *in = text; *in; out++) {
        if (in[0] == '\\' && strspn(in + 1, "01234567") >= 3) {
            *out = (char)((in[1] - '0') * 64 + (in[2] - '0') * 8 + (in[3] - '0'));
            in += 4;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
    return text;
}

static struct mount parse_mount(char *line)
{
    struct mount mount;
    for (int i = 0; i < 3; i++) /* two ids and the device */
        next_field(&line, ' ');
    mount.group = unescape(next_field(&line, ' '));
    mount.point = unescape(next_field(&line, ' '));
    while (*line && strcmp(next_field(&line, ' '), "-") != 0)
        continue;
    mount.type = next_field(&line, ' ');
    next_field(&line, ' '); /* the source */
    mount.options = line;
    return mount;
}

/* The rest of `group` if it is `top` or lies below, else NULL. */
static const char *part_below(const char *group, const char *top)
{
    const size_t length = strcmp(top, "/") == 0 ? 0 : strlen(top);
    const char *const rest = group + length;
    if (strncmp(group, top, length) != 0 || (*rest != '/' && *rest != '\0'))
        return NULL;
    if (strncmp(rest, "/..", 3) == 0 && (rest[3] == '/' || rest[3] == '\0'))
        return NULL; /* outside the cgroup namespace */
    return strcmp(rest, "/") == 0 ? "" : rest;
}

/* Of several mounts, takes the one that shows the most ancestors, and of equals the last. */
static bool choose_mount(const char *root, char *mounts, const char *group,
                         struct cgroup_place *place)
{
    const char *point = NULL;
    const char *rest = "";
    while (*mounts) {
        const struct mount mount = parse_mount(next_field(&mounts, '\n'));
        const bool has_controller =
            place->version2 ? strcmp(mount.type, "cgroup2") == 0
                            : strcmp(mount.type, "cgroup") == 0 && lists_memory(mount.options);
        const char *const below = has_controller ? part_below(group, mount.group) : NULL;
        if (point && strcmp(point, mount.point) == 0)
            point = NULL; /* mounted over */
        if (below && (!point || strlen(below) >= strlen(rest))) {
            point = mount.point;
            rest = below;
        }
    }
    if (!point)
        return false;
    place->top_length = strlen(root) + strlen(point);
    return log_format(place->path, sizeof place->path, "%s%s%s", root, point, rest) ==
           place->top_length + strlen(rest);
}

bool cgroup_locate(const char *root, struct cgroup_place *place)
{
    struct texts *const texts = os_alloc(sizeof *texts);
    if (!texts)
        return false;
    const char *group = NULL;
    log_format(place->path, sizeof place->path, "%s/proc/self/cgroup", root);
    if (os_read_file(place->path, texts->groups, sizeof texts->groups) > 0)
        group = find_group(texts->groups, &place->version2);
    log_format(place->path, sizeof place->path, "%s/proc/self/mountinfo", root);
    const bool found = group &&
                       os_read_file(place->path, texts->mounts, sizeof texts->mounts) > 0 &&
                       choose_mount(root, texts->mounts, group, place);
    os_free(texts, sizeof *texts);
    return found;
}
