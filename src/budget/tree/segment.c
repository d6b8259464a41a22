#include "budget/tree/segment.h"

#include <sys/shm.h>
#include <time.h>

#include "os/os.h"

/* A key lasts only until the segment is marked, and serves to recognise one that never was. */
enum {
    KEY_BASE = 0x75737700,
    KEY_COUNT = 256,
    MODE = 0600,
    ABANDONED_SECONDS = 10,
};

static time_t seconds_since(time_t then)
{
    struct timespec now = {0};
    os_call(SYS_clock_gettime, CLOCK_REALTIME, &now);
    return now.tv_sec - then;
}

static bool is_abandoned(const struct shmid_ds *state)
{
    const uint32_t key_index = (uint32_t)state->shm_perm.__key - KEY_BASE;
    return key_index < KEY_COUNT && state->shm_nattch == 0 &&
           (state->shm_perm.mode & 0777) == MODE && state->shm_perm.uid == os_call(SYS_geteuid) &&
           seconds_since(state->shm_ctime) > ABANDONED_SECONDS &&
           os_call(SYS_kill, state->shm_cpid, 0) == -ESRCH;
}

static long create_with_key(key_t key, size_t size)
{
    const long id = os_call(SYS_shmget, key, size, IPC_CREAT | IPC_EXCL | MODE);
    const long holder = id == -EEXIST ? os_call(SYS_shmget, key, 0, 0) : -1;
    struct shmid_ds state = {0};
    if (holder >= 0 && os_call(SYS_shmctl, holder, IPC_STAT, &state) == 0 && is_abandoned(&state))
        os_call(SYS_shmctl, holder, IPC_RMID, NULL);
    return id;
}

int segment_create(struct segment *segment, size_t size)
{
    /* Where shmctl is refused, a segment could never be removed. */
    struct shm_info all;
    const long usable = os_call(SYS_shmctl, 0, SHM_INFO, &all);
    if (usable < 0)
        return (int)usable;
    long id = -EEXIST;
    for (int i = 0; id == -EEXIST && i <= KEY_COUNT; i++)
        id = create_with_key(i < KEY_COUNT ? KEY_BASE + i : IPC_PRIVATE, size);
    if (id < 0)
        return (int)id;
    *segment = (struct segment){.id = (int)id, .size = size, .owner = (uid_t)os_call(SYS_geteuid)};
    const int error = segment_attach(segment);
    const long marked = os_call(SYS_shmctl, id, IPC_RMID, NULL);
    if (marked < 0)
        segment_detach(segment);
    return error < 0 ? error : (int)marked;
}

int segment_attach(struct segment *segment)
{
    const long address = os_call(SYS_shmat, segment->id, NULL, 0);
    segment->address = address < 0 ? NULL : (void *)address;
    return (int)MIN(address, 0);
}

void segment_detach(struct segment *segment)
{
    if (segment->address && os_call(SYS_shmdt, segment->address) < 0)
        os_free(segment->address, segment->size);
    segment->address = NULL;
}

static bool is_of_this_kind(long id, const struct shmid_ds *state, struct segment *segment)
{
    *segment = (struct segment){(int)id, state->shm_segsz, state->shm_perm.uid, NULL};
    return (state->shm_perm.mode & (SHM_DEST | 0777)) == (SHM_DEST | MODE) &&
           state->shm_perm.uid == state->shm_perm.cuid;
}

bool segment_describe(int id, size_t size, struct segment *segment)
{
    struct shmid_ds state = {0};
    return os_call(SYS_shmctl, id, IPC_STAT, &state) == 0 && state.shm_segsz == size &&
           is_of_this_kind(id, &state, segment);
}

bool segment_next(int *cursor, size_t min_size, size_t max_size, struct segment *segment)
{
    struct shm_info all;
    for (const long last = os_call(SYS_shmctl, 0, SHM_INFO, &all); *cursor <= last;) {
        struct shmid_ds state = {0};
        const long id = os_call(SYS_shmctl, (*cursor)++, SHM_STAT, &state);
        if (id < 0 || (is_abandoned(&state) && os_call(SYS_shmctl, id, IPC_RMID, NULL) == 0))
            continue;
        if (state.shm_segsz >= min_size && state.shm_segsz <= max_size &&
            is_of_this_kind(id, &state, segment))
            return true;
    }
    return false;
}

bool segment_exists(int id, size_t size)
{
    struct shmid_ds state = {0};
    const long error = os_call(SYS_shmctl, id, IPC_STAT, &state);
    return error < 0 ? error != -EINVAL && error != -EIDRM : state.shm_segsz == size;
}
