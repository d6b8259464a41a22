#include "guard/systable.h"

#include <asm/ioctls.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/futex.h>
#include <linux/keyctl.h>
#include <linux/seccomp.h>
#include <linux/sockios.h>
#include <linux/userfaultfd.h>
#include <scsi/sg.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "os/os.h"

#define NUMBER_LIMIT 512

/* clang-format off */
#define READS false
#define WRITES true
#define IN(arg, size)                   {SPAN_FIXED, arg, 0, READS, size}
#define OUT(arg, size)                  {SPAN_FIXED, arg, 0, WRITES, size}
#define PATH(arg)                       IN(arg, 4096)
#define NAME(arg)                       IN(arg, 256)
#define BYTES(way, arg, count)          {SPAN_BYTES, arg, count, way, 0}
#define TYPED_BYTES(way, arg, count)    {SPAN_BYTES, arg, count, way, sizeof(long)}
#define UP_TO(way, arg, count, most)    {SPAN_UP_TO, arg, count, way, most}
#define ITEMS(way, arg, count, size)    {SPAN_ITEMS, arg, count, way, size}
#define ROOM(arg, count, size)          {SPAN_ROOM, arg, count, WRITES, size}
#define BITS(way, arg, count)           {SPAN_BITS, arg, count, way, 0}
#define PAGES(arg, count)               {SPAN_PAGES, arg, count, WRITES, 0}
#define SIZED(arg, count)               {SPAN_SIZED, arg, count, WRITES, 0}, OUT(count, 4)
#define PEER(arg, count)                OUT(arg, 128), OUT(count, 4)
#define ADDRESS(arg)                    {SPAN_ADDRESS, arg, 0, READS, 0}
#define INNER(way, arg, shape)          {SPAN_INNER, arg, 0, way, shape}
#define VECTOR(way, arg, count)         {SPAN_VECTOR, arg, count, way, 0}
#define REMOTE(way, arg, count)         {SPAN_REMOTE, arg, count, way, 0}
#define MESSAGE(way, arg)               {SPAN_MESSAGE, arg, 0, way, 0}
#define MESSAGES(way, arg, count)       {SPAN_MESSAGES, arg, count, way, 0}
#define WAITERS(arg, count)             {SPAN_WAITERS, arg, count, WRITES, 0}
#define WAITER_PAIR(arg)                {SPAN_WAITERS, arg, 0, WRITES, 2}
#define MASK(arg)                       {SPAN_MASK, arg, 0, READS, 0}
#define MASK_REF(arg)                   {SPAN_MASK_REF, arg, 0, READS, 0}
#define KEPT(arg, size)                 {SPAN_KEPT, arg, 0, WRITES, size}
#define NOTHING                         {SPAN_NONE, 0, 0, READS, 0}

#define IS(arg, value)                  {arg, UINT32_MAX, (uint32_t)(value)}
#define HAS(arg, bit)                   {arg, bit, bit}
#define FUTEX_IS(op)                    {1, 0x7f, op}
#define PRIVATE_FUTEX_IS(op)            {1, 0xff, (op) | FUTEX_PRIVATE_FLAG}

#define CALL(name, flags, ...)          {__NR_##name, flags, {0, 0, 0}, {__VA_ARGS__}},
#define WHEN(name, when, flags, ...)    {__NR_##name, flags, when, {__VA_ARGS__}},
#define LIBC CALL
/* clang-format on */

const struct call_row systable_rows[] = {
#include "guard/systable.def"
};
const size_t systable_size = COUNT_OF(systable_rows);

/* The index of the first row of that call, or the size of the table. */
static size_t first_row(long number)
{
    static _Atomic uint16_t known[NUMBER_LIMIT] BULKY; /* plus one */
    size_t index = atomic_load_explicit(&known[number], memory_order_relaxed);
    if (index != 0)
        return index - 1;
    while (index < systable_size && systable_rows[index].number != number)
        index++;
    atomic_store_explicit(&known[number], (uint16_t)(index + 1), memory_order_relaxed);
    return index;
}

const struct call_row *systable_find(long number, const long args[6])
{
    if (number < 0 || number >= NUMBER_LIMIT)
        return NULL;
    for (size_t i = first_row(number); i < systable_size && systable_rows[i].number == number;
         i++) {
        const struct selector *const when = &systable_rows[i].when;
        if (((uint32_t)args[when->arg] & when->mask) == when->value)
            return &systable_rows[i];
    }
    return NULL;
}

unsigned systable_pointers(const struct call_row *row)
{
    unsigned pointers = 0;
    for (size_t i = 0; i < MAX_SPANS && row->spans[i].kind != SPAN_NONE; i++)
        pointers |= 1U << row->spans[i].arg;
    return pointers;
}

bool systable_concerns(const struct call_row *row, const long args[6])
{
    for (size_t i = 0; i < MAX_SPANS && row->spans[i].kind != SPAN_NONE; i++) {
        const void *const pointer = (const void *)args[row->spans[i].arg];
        if (arena_contains(pointer) || (pointer && row->spans[i].kind >= SPAN_INNER))
            return true;
    }
    return row->flags & AIO;
}

bool systable_hides(const struct call_row *row)
{
    for (size_t i = 0; i < MAX_SPANS; i++) {
        if (row->spans[i].kind >= SPAN_INNER)
            return true;
    }
    return false;
}
