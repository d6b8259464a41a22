/* stdio hands large buffers straight to the kernel, by calls that only the filter can see. Without
 * one, they go through here in pinned pieces. */
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "base/config.h"
#include "guard/call.h"
#include "guard/keep.h"
#include "guard/state.h"
#include "pager/pager.h"
#include "shim/shim.h"

#undef fread_unlocked
#undef fwrite_unlocked

typedef size_t mover(void *data, size_t size, size_t count, FILE *stream);
typedef size_t checked_mover(void *data, size_t room, size_t size, size_t count, FILE *stream);
typedef int printer(const char *text, FILE *stream);

#define NEXT(type, name) ((type *)SHIM_NEXT_NAMED(name))

enum stream_flag {
    STREAM_READS = 1,
    STREAM_LOCKS = 2,
};

struct stream_call {
    struct call call;
    FILE *stream;
    char *data;
    size_t size;
    unsigned flags;
};

static bool needs_help(const void *data)
{
    return arena_contains(data) && !guard_has_filter() && guard_started();
}

static void unlock_stream(struct call *call)
{
    funlockfile(((struct stream_call *)call)->stream);
}

static long move_pieces(struct call *call)
{
    const struct stream_call *const job = (const struct stream_call *)call;
    const bool reads = job->flags & STREAM_READS;
    mover *const move = reads ? NEXT(mover, "fread_unlocked") : NEXT(mover, "fwrite_unlocked");
    if (job->flags & STREAM_LOCKS) {
        flockfile(job->stream);
        call->undo = unlock_stream;
    }
    size_t done = 0;
    while (done < job->size) {
        const size_t piece = MIN(job->size - done, pager_pin_budget());
        call_pin(call, job->data + done, piece, reads ? ACCESS_WRITE : ACCESS_READ);
        call_restore_signals(call);
        const size_t moved = move(job->data + done, 1, piece, job->stream);
        call_unpin(call, 0);
        done += moved;
        if (moved < piece)
            break;
    }
    return (long)done;
}

static size_t move_items(const void *data, size_t size, size_t count, FILE *stream, unsigned flags)
{
    struct stream_call job = {
        .stream = stream, .data = (char *)data, .size = size * count, .flags = flags};
    if (job.size == 0)
        return 0;
    const size_t done = (size_t)call_run(&job.call, move_pieces);
    return done == job.size ? count : done / size;
}

#define MOVER(name, flags)                                                                         \
    SHIM_EXPORT mover wrap_##name __asm__(#name);                                                  \
    size_t wrap_##name(void *data, size_t size, size_t count, FILE *stream)                        \
    {                                                                                              \
        return needs_help(data) ? move_items(data, size, count, stream, flags)                     \
                                : NEXT(mover, #name)(data, size, count, stream);                   \
    }

MOVER(fread, STREAM_READS | STREAM_LOCKS)
MOVER(fread_unlocked, STREAM_READS)
MOVER(fwrite, STREAM_LOCKS)
MOVER(fwrite_unlocked, 0)

/* An overflow goes to libc, which reports it. */
#define CHECKED_MOVER(name, flags)                                                                 \
    SHIM_EXPORT checked_mover wrap_##name __asm__(#name);                                          \
    size_t wrap_##name(void *data, size_t room, size_t size, size_t count, FILE *stream)           \
    {                                                                                              \
        return needs_help(data) && size != 0 && count <= room / size                               \
                   ? move_items(data, size, count, stream, flags)                                  \
                   : NEXT(checked_mover, #name)(data, room, size, count, stream);                  \
    }

CHECKED_MOVER(__fread_chk, STREAM_READS | STREAM_LOCKS)
CHECKED_MOVER(__fread_unlocked_chk, STREAM_READS)

static int put_text(const char *text, FILE *stream, unsigned flags)
{
    const size_t length = strlen(text);
    return move_items(text, 1, length, stream, flags) == length ? 1 : EOF;
}

#define PRINTER(name, flags)                                                                       \
    SHIM_EXPORT printer wrap_##name __asm__(#name);                                                \
    int wrap_##name(const char *text, FILE *stream)                                                \
    {                                                                                              \
        return needs_help(text) ? put_text(text, stream, flags)                                    \
                                : NEXT(printer, #name)(text, stream);                              \
    }

PRINTER(fputs, STREAM_LOCKS)
PRINTER(fputs_unlocked, 0)

SHIM_EXPORT int puts(const char *text)
{
    if (!needs_help(text))
        return SHIM_NEXT(puts)(text);
    if (put_text(text, stdout, STREAM_LOCKS) == EOF || SHIM_NEXT(puts)("") == EOF)
        return EOF;
    return (int)MIN(strlen(text) + 1, INT_MAX);
}

/* libc will use the buffer at any time, also in a child that pages what was had asleep. */
static void keep_buffer(const char *buffer, size_t size)
{
    if (needs_help(buffer) || (config.guard == GUARD_LIBC && !guard_started()))
        keep_resident(buffer, size);
}

SHIM_EXPORT int setvbuf(FILE *stream, char *buffer, int mode, size_t size)
{
    if (mode != _IONBF)
        keep_buffer(buffer, size);
    return SHIM_NEXT(setvbuf)(stream, buffer, mode, size);
}

SHIM_EXPORT void setbuffer(FILE *stream, char *buffer, size_t size)
{
    keep_buffer(buffer, size);
    SHIM_NEXT(setbuffer)(stream, buffer, size);
}

SHIM_EXPORT void setbuf(FILE *stream, char *buffer)
{
    setbuffer(stream, buffer, BUFSIZ);
}
