/* include/userswap.h, in terms of the pager. */
#include "userswap.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>

#include "base/environment.h"
#include "base/log.h"
#include "budget/budget.h"
#include "os/os.h"
#include "pager/pager.h"
#include "stats/exit.h"
#include "stats/stats.h"

static int configure(void)
{
    if (!environment_load(false))
        return -EINVAL;
    stats_prepare();
    return 0;
}

static int result_of(int error)
{
    if (error)
        errno = -error;
    return error ? -1 : 0;
}

void *userswap_alloc(size_t size)
{
    const struct map_request request = {
        .size = size, .prot = PROT_READ | PROT_WRITE, .kind = REGION_API};
    void *mem = NULL;
    int error = configure();
    if (!error)
        error = pager_map(&request, &mem);
    return result_of(error) == 0 ? mem : NULL;
}

void *userswap_map(int fd, size_t size)
{
    void *mem = NULL;
    int error = configure();
    if (!error)
        error = pager_map_file(fd, size, &mem);
    return result_of(error) == 0 ? mem : NULL;
}

void userswap_free(void *mem)
{
    if (!mem)
        return;
    const size_t size = pager_block_size(mem, REGION_API);
    const int error = size ? pager_unmap(mem, size) : 0;
    if (size == 0)
        log_error("userswap_free(%p): not the start of a live region", mem);
    else if (error)
        log_error("userswap_free(%p): %s", mem, log_error_text(error));
}

void userswap_set_size(size_t size)
{
    if (configure() < 0)
        return;
    budget_fix(size);
    pager_set_allowance(size);
}

static bool is_managed(const void *mem, size_t size)
{
    return size == 0 || pager_accessible(mem, size, ACCESS_READ) == size;
}

int userswap_pin(void *mem, size_t size)
{
    if (!is_managed(mem, size))
        return result_of(-EINVAL);
    const bool writable = pager_accessible(mem, size, ACCESS_WRITE) == size;
    pager_pin(mem, size, writable ? ACCESS_WRITE : ACCESS_READ);
    return 0;
}

int userswap_unpin(void *mem, size_t size)
{
    return result_of(is_managed(mem, size) && pager_unpin(mem, size) ? 0 : -EINVAL);
}

int userswap_sync(void *mem)
{
    const size_t size = pager_block_size(mem, REGION_API);
    return result_of(size ? pager_sync(mem, size) : -EINVAL);
}

int userswap_set_policy(const char *name)
{
    char copy[32]; /* the name itself may be in a region */
    if (!name || strlen(name) >= sizeof copy || configure() < 0)
        return result_of(-EINVAL);
    memcpy(copy, name, strlen(name) + 1);
    return result_of(pager_set_policy(copy));
}

int userswap_get_stats(struct userswap_stats *result, size_t size)
{
    if (!result || configure() < 0)
        return result_of(-EINVAL);
    const struct userswap_stats now = {
        .lorm_bytes = align_up(budget_lorm(), PAGE_BYTES),
        .managed_bytes = stats->managed_bytes,
        .resident_bytes = stats->resident_bytes,
        .peak_resident_bytes = stats->peak_resident_bytes,
        .over_limit_bytes = stats->over_limit_bytes,
        .faults = stats->faults,
        .evictions = stats->evictions,
        .swap_read_bytes = stats->swap_read_bytes,
        .swap_write_bytes = stats->swap_write_bytes,
        .stall_ns = stats->stall_ns,
    };
    memset(result, 0, size); /* a caller built against a later release has more fields */
    memcpy(result, &now, MIN(size, sizeof now));
    return 0;
}
