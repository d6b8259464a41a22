/* Whether the kernel's limit on mappings will hold the mprotect engine back. */
#include <stdlib.h>

#include "base/config.h"
#include "base/parse.h"
#include "budget/limit.h"
#include "cli/doctor/doctor.h"
#include "engine/engine.h"
#include "store/disk/swapfile.h"

#define TOPIC "scattered pages"

/* By starting the engine, since it alone knows all that markers depend on. */
static bool markers_work(void)
{
    const enum engine_choice chosen = config.engine;
    config.engine = ENGINE_MPROTECT;
    const bool work = engine_start() == 0 && engine_has_markers();
    config.engine = chosen;
    return work;
}

/* Unless one is given, `userswap run` makes it automatic. */
static bool lorm_is_fixed(void)
{
    const char *const given = getenv("USERSWAP_LORM");
    return given && !parse_is_word(given, "") && config.lorm_kind != LORM_AUTO;
}

static const char *obstacle_to_lending(const struct disk_findings *disk)
{
    if (config.page_cache == PAGE_CACHE_OFF)
        return "USERSWAP_PAGE_CACHE is off";
    if (!config.tuning.lends_chunks)
        return "the mode is exact";
    if (lorm_is_fixed())
        return "the LORM is fixed";
    if (config.trace || config.working_set_ns || config.guard != GUARD_SECCOMP)
        return "USERSWAP_TRACE, USERSWAP_WORKING_SET or USERSWAP_GUARD rules that out";
    return disk->usable && !swapfile_is_remote() ? NULL : "there is no usable local disk";
}

void doctor_check_scattering(uint64_t map_count, const struct disk_findings *disk)
{
    if (markers_work()) {
        doctor_ok(TOPIC, "guard markers work, so absent pages cost no mappings");
        return;
    }
    /* The pager keeps to three quarters of the mappings, and a page on its own costs two. */
    const uint64_t most = map_count * 3 / 4 / 2 * PAGE_BYTES, limit = limit_now().bytes;
    char *const finding =
        cli_format("guard markers %s, so vm.max_map_count allows about %s of scattered memory "
                   "to be used without faults",
                   config.tuning.marks_pages ? "do not work" : "are not used in exact mode",
                   text_bytes(most).text);
    const char *const obstacle = obstacle_to_lending(disk);
    const char *const fix =
        config.tuning.marks_pages
            ? "use Linux 6.13 or later without strict overcommit, allow userfaultfd, or as root "
              "raise vm.max_map_count with sysctl"
            : "unset USERSWAP_MODE, allow userfaultfd, or as root raise vm.max_map_count with "
              "sysctl";
    if (limit != 0 && most >= limit)
        doctor_ok(TOPIC, "%s, which covers the memory limit", finding);
    else if (obstacle)
        doctor_problem(false, TOPIC, fix,
                       "%s, whatever the LORM. The rest is not lent to the page cache, since %s",
                       finding, obstacle);
    else
        doctor_problem(false, TOPIC, fix,
                       "%s. An automatic LORM lends the rest to the page cache, unless "
                       "USERSWAP_PAGE_CACHE=off; a fixed one does not",
                       finding);
    free(finding);
}
