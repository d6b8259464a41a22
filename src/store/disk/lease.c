#include "store/disk/lease.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>

#include "base/log.h"
#include "base/reserve.h"
#include "os/os.h"

/* When all are taken, further children share the newest, whose write end we keep for them. */
#define MAX_LEASES 8

struct lease {
    bool active;
    struct own_fd read_end; /* closed if there was no pipe to be had: the lease never ends */
    struct own_fd write_end;
    struct bitmap slots;
};

struct bitmap lease_frozen;
static struct lease leases[MAX_LEASES] BULKY;
static struct lease *joinable; /* NULL only while some lease is inactive */

static struct lease *find_inactive(void)
{
    for (struct lease *lease = leases; lease < leases + MAX_LEASES; lease++) {
        if (!lease->active)
            return lease;
    }
    return NULL;
}

static void end(struct lease *lease)
{
    fd_close(&lease->read_end);
    fd_close(&lease->write_end);
    bitmap_free(&lease->slots);
    lease->active = false;
}

static bool hung_up(struct own_fd *read_end)
{
    struct pollfd request = {.fd = fd_get(read_end)};
    const bool result = os_poll(&request) == 1 && (request.revents & POLLHUP);
    fd_put(read_end);
    return result;
}

void lease_before_fork(const struct bitmap *used)
{
    if (!joinable) {
        int ends[2] = {-1, -1};
        joinable = find_inactive();
        joinable->active = true;
        if (os_call(SYS_pipe2, ends, O_CLOEXEC) == 0) {
            fd_adopt(&joinable->read_end, ends[0]);
            fd_adopt(&joinable->write_end, ends[1]);
        }
    }
    if (!reserve_obtain(bitmap_merge(&joinable->slots, used) && bitmap_merge(&lease_frozen, used)))
        log_fatal(SIGABRT, "no memory to record a forked child's share of the swap file");
}

void lease_in_parent(void)
{
    if (joinable && find_inactive()) {
        fd_close(&joinable->write_end);
        joinable = NULL;
    }
}

void lease_in_child(struct own_fd *held)
{
    if (held && joinable && fd_is_open(&joinable->write_end))
        fd_move(held, &joinable->write_end);
    for (struct lease *lease = leases; lease < leases + MAX_LEASES; lease++)
        end(lease);
    joinable = NULL;
    bitmap_free(&lease_frozen);
}

bool lease_collect(void)
{
    bool ended = false;
    for (struct lease *lease = leases; lease < leases + MAX_LEASES; lease++) {
        if (fd_is_open(&lease->read_end) && hung_up(&lease->read_end) && fd_table_is_ours()) {
            end(lease);
            ended = true;
        }
    }
    if (!ended)
        return false;
    for (size_t i = 0; i < lease_frozen.word_count; i++) {
        lease_frozen.words[i] = 0;
        for (const struct lease *lease = leases; lease < leases + MAX_LEASES; lease++)
            lease_frozen.words[i] |= bitmap_word(&lease->slots, i);
    }
    lease_in_parent();
    return true;
}
