/* Tagged pointers, SVE, branch protection, memory tags and pointer authentication. */
#include <dlfcn.h>
#include <link.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <sys/utsname.h>

#include "preload/evicted.h"

#define SIZE (512 * KIB)
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

/* Older headers lack their names. */
enum {
    SET_VECTOR_LENGTH = 50,
    RESET_KEYS = 54,
    ALLOW_TAGS = 55,
    GUARDED = 0x10,
    TAGGED = 0x20,
    HAS_SVE = 1 << 22,
    HAS_AUTHENTICATION = 1 << 30,
    HAS_BTI = 1 << 17, /* in the second word, as is the next */
    HAS_MTE = 1 << 18,
};

static void require(unsigned long word, unsigned long feature)
{
    if (!(getauxval(word) & feature))
        skip("the processor or the kernel lacks the feature");
}

static void *with_tag(const void *pointer)
{
    return (void *)((uintptr_t)pointer | (uintptr_t)0xa5 << 56);
}

static char *evicted_mapping(uint64_t seed)
{
    char *const memory = mmap(NULL, SIZE, READ_WRITE, ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    fill(memory, SIZE, seed);
    push_out(memory, SIZE);
    return memory;
}

static sigjmp_buf way_out;
static void *volatile reported;

static void report(int signal, siginfo_t *info, void *context)
{
    (void)context;
    reported = info->si_addr;
    siglongjmp(way_out, signal);
}

/* The address of the fault that a store there raises, or NULL. */
static void *store_faults_at(char *place, int flags)
{
    const struct sigaction action = {.sa_sigaction = report, .sa_flags = SA_SIGINFO | flags};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGBUS, &action, NULL) == 0);
    reported = NULL;
    if (sigsetjmp(way_out, 1) == 0)
        *(volatile char *)place = *(volatile char *)place;
    return reported;
}

static void tagged_faults(void)
{
    char *const memory = evicted_mapping(1);
    CHECK_FILLED(with_tag(memory), SIZE, 1);
    CHECK_EQ(mprotect(memory, PAGE, PROT_READ), 0);
    CHECK_EQ(store_faults_at(with_tag(memory), 0), memory);
    CHECK_EQ(store_faults_at(with_tag(memory), SA_EXPOSE_TAGBITS), with_tag(memory));
    /* The library's handler is now given the tags too. */
    fill(with_tag(memory + PAGE), SIZE - PAGE, 2);
    push_out(memory, SIZE);
    CHECK_FILLED(with_tag(memory + PAGE), SIZE - PAGE, 2);
}

static void tagged_calls(void)
{
    struct utsname *const name = (struct utsname *)evicted_mapping(1);
    CHECK_EQ(bare_syscall(SYS_uname, (long)with_tag(name), 0, 0, 0, 0, 0), -EFAULT);
    if (prctl(ALLOW_TAGS, 1, 0, 0, 0) != 0)
        skip("the kernel takes no tagged pointers");
    push_out(name, SIZE);
    CHECK_EQ(bare_syscall(SYS_uname, (long)with_tag(name), 0, 0, 0, 0, 0), 0);
    CHECK_EQ(strcmp(name->sysname, "Linux"), 0);

    char *const from = evicted_mapping(2), *const to = evicted_mapping(3);
    const int file = memfd_create("data", 0);
    CHECK_EQ(writev(file, &(struct iovec){with_tag(from), SIZE}, 1), SIZE);
    CHECK_EQ(pread(file, with_tag(to), SIZE, 0), SIZE);
    push_out(to, SIZE); /* which a pin that was left would prevent */
    CHECK_FILLED(to, SIZE, 2);
    CHECK_EQ(access(with_tag(evicted_string("/")), F_OK), 0);
}

static void tagged_ranges(void)
{
    char *const memory = evicted_mapping(1);
    CHECK_EQ(madvise(with_tag(memory), PAGE, MADV_DONTNEED), 0);
    CHECK_ZERO(memory, PAGE);
    CHECK_EQ(bare_syscall(SYS_mprotect, (long)with_tag(memory), (long)SIZE, PROT_READ, 0, 0, 0), 0);
    CHECK_EQ(store_faults_at(memory + PAGE, 0), memory + PAGE);
    CHECK_EQ(munmap(with_tag(memory), SIZE), 0);
    CHECK_ERRNO(msync(memory, PAGE, MS_ASYNC) == -1, ENOMEM);

    char *const old = evicted_mapping(2);
    const int placed = MREMAP_MAYMOVE | MREMAP_FIXED;
    CHECK_ERRNO(mremap(old, SIZE, SIZE, placed, with_tag(evicted_mapping(3))) == MAP_FAILED,
                EINVAL);
    CHECK(mmap(with_tag(old), SIZE, READ_WRITE, ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED);
    char *const moved = mremap(with_tag(old), SIZE, 4 * SIZE, MREMAP_MAYMOVE);
    CHECK(moved != MAP_FAILED);
    CHECK_FILLED(moved, SIZE, 2);
}

static void tagged_blocks(void)
{
    for (size_t size = 100; size <= MIB; size *= 100) {
        char *block = malloc(size);
        fill(block, size, 1);
        block = realloc(with_tag(block), 2 * size);
        CHECK_FILLED(block, size, 1);
        free(with_tag(block));
    }
}

static void copy_two_vectors(void *to, const void *from)
{
    __asm__ volatile(
        ".arch_extension sve\n"
        "ldr z0, [%1]; ldr z1, [%1, #1, mul vl]; str z0, [%0]; str z1, [%0, #1, mul vl]"
        :
        : "r"(to), "r"(from)
        : "v0", "v1", "memory");
}

/* The longest vectors make a frame that overflows ucontext_t. Each of the accesses faults. */
static void wide_vectors(void)
{
    require(AT_HWCAP, HAS_SVE);
    const size_t length = (size_t)prctl(SET_VECTOR_LENGTH, 256) & 0xffff;
    static char alternate[256 * KIB];
    const stack_t stack = {.ss_sp = alternate + PAGE, .ss_size = getauxval(AT_MINSIGSTKSZ) + KIB};
    fill(alternate, PAGE, 3);
    CHECK_EQ(sigaltstack(&stack, NULL), 0);
    const struct sigaction action = {.sa_sigaction = report, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGBUS, &action, NULL) == 0);

    char *const from = evicted_mapping(1) + PAGE - length, *const to =
                                                               evicted_mapping(2) + PAGE - length;
    copy_two_vectors(to, from);
    push_out(to, 2 * length);
    CHECK_EQ(memcmp(to, from, 2 * length), 0);
    CHECK_FILLED(alternate, PAGE, 3);
}

static int guard_library(struct dl_phdr_info *object, size_t size, void *data)
{
    (void)size, (void)data;
    for (size_t i = 0; strstr(object->dlpi_name, "libuserswap") && i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *const segment = &object->dlpi_phdr[i];
        const uintptr_t start = object->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_X))
            CHECK_EQ(mprotect((void *)(start - start % PAGE), start % PAGE + segment->p_memsz,
                              PROT_READ | PROT_EXEC | GUARDED),
                     0);
    }
    return 0;
}

/* Its last two arguments come by the stack. */
static void add_up(long a, long b, long c, long d, long e, long f, long g, long h, long i,
                   long *sum)
{
    *sum = a + b + c + d + e + f + g + h + i;
}

/* The loader guards the library only where all of the toolchain's own objects are marked for that,
 * so this does. It goes through each function that is in assembly, and skips the destructors. */
static void guarded_library(void)
{
    require(AT_HWCAP2, HAS_BTI);
    dl_iterate_phdr(guard_library, NULL);
    char *const memory = evicted_mapping(1);
    CHECK_EQ(bare_syscall(SYS_uname, (long)memory, 0, 0, 0, 0, 0), 0);
    CHECK(store_faults_at(NULL, 0) == NULL && dlopen("libc.so.6", RTLD_NOW));
    CHECK(dlmopen(LM_ID_BASE, "libc.so.6", RTLD_NOW));

    static ucontext_t outer, inner;
    static long sum;
    CHECK_EQ(getcontext(&inner), 0);
    inner.uc_stack = (stack_t){.ss_sp = managed(4 * SIZE), .ss_size = SIZE};
    inner.uc_link = &outer;
    makecontext(&inner, (void (*)(void))add_up, 10, 1L, 2L, 3L, 4L, 5L, 6L, 7L, 8L, 9L, &sum);
    CHECK_EQ(swapcontext(&outer, &inner), 0);
    CHECK_EQ(sum, 45);

    const pid_t child = vfork();
    if (child == 0)
        _exit(7);
    CHECK_EQ(wait_for(child), 7);
    _exit(0);
}

static void guarded_code(void)
{
    require(AT_HWCAP2, HAS_BTI);
    char *const memory = evicted_mapping(1);
    const uint32_t landing_pad = 0xd503245f;
    write_function(mempcpy(memory, &landing_pad, sizeof landing_pad), 42);
    CHECK_EQ(mprotect(memory, SIZE, PROT_READ | PROT_EXEC | GUARDED), 0);
    push_out(memory, SIZE);
    CHECK_EQ(((int (*)(void))memory)(), 42);
}

/* Such memory stays with the kernel, which alone can keep its tags. */
static void memory_tags(void)
{
    require(AT_HWCAP2, HAS_MTE);
    char *const memory = mmap(NULL, 8 * SIZE, READ_WRITE | TAGGED, ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    fill(memory, 8 * SIZE, 1);
    CHECK_EQ(resident_pages(memory, 8 * SIZE), 8 * SIZE / PAGE);
    if (!without_library())
        CHECK_ERRNO(mprotect(evicted_mapping(2), SIZE, READ_WRITE | TAGGED) == -1, EINVAL);
}

/* No frame that was signed before can return afterwards, and libc's callers of main may be. */
static void new_keys(void)
{
    require(AT_HWCAP, HAS_AUTHENTICATION);
    char *const memory = evicted_mapping(1);
    CHECK_EQ(prctl(RESET_KEYS, 0, 0, 0, 0), 0);
    CHECK_FILLED(memory, SIZE, 1);
    _exit(0);
}

RUN_CASES(CASE(tagged_faults), CASE(tagged_calls), CASE(tagged_ranges), CASE(tagged_blocks),
          CASE(wide_vectors), CASE(guarded_library), CASE(guarded_code), CASE(memory_tags),
          CASE(new_keys))
