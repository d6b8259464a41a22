#include "base/config.h"

#include <fcntl.h>
#include <string.h>

#include "base/text.h"
#include "os/os.h"

struct config config;

void config_set_mode(enum mode mode)
{
    const bool fast = mode == MODE_FAST;
    config.mode = mode;
    config.tuning = (struct tuning){
        .moves_runs = fast,
        .batches = fast,
        .elides_zeros = fast,
        .marks_pages = fast,
        .compresses = fast && config.compress != COMPRESS_OFF,
        .lends_chunks = fast && config.page_cache != PAGE_CACHE_OFF,
        .names_file = !fast,
        .spares_cache = fast || config.io == IO_DIRECT,
        .has_helper = fast || config.preloaded,
    };
}

bool config_expand_path(const char *pattern, char *path, uint64_t size)
{
    struct text text = text_in(path, size);
    for (; *pattern; pattern++) {
        if (strncmp(pattern, "%%p", 3) == 0) {
            text_add_char(&text, *pattern++);
        } else if (strncmp(pattern, "%p", 2) == 0) {
            text_add(&text, "%ld", cpu_syscall(SYS_getpid, 0, 0, 0, 0, 0, 0));
            pattern++;
        } else {
            text_add_char(&text, *pattern);
        }
    }
    return !text.truncated;
}

static long open_path(const char *path, int flags)
{
    return os_create(path, flags | O_CLOEXEC | O_NOCTTY, 0666);
}

long config_open_path(const char *pattern, int flags)
{
    if (!strchr(pattern, '%'))
        return open_path(pattern, flags);
    char *const path = os_alloc(SETTING_PATH_BYTES);
    if (!path)
        return -ENOMEM;
    const bool fits = config_expand_path(pattern, path, SETTING_PATH_BYTES);
    const long fd = fits ? open_path(path, flags) : -ENAMETOOLONG;
    os_free(path, SETTING_PATH_BYTES);
    return fd;
}
