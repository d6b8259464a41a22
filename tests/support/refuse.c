/* Seccomp filters that stand in for older kernels, containers and poorer file systems. */
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/support.h"

/* Refuses the call if the argument passes the test, a BPF jump, against the value. */
static void refuse(long number, unsigned argument, uint16_t test, uint32_t value, int error)
{
    uint32_t place = (uint32_t)(offsetof(struct seccomp_data, args) + argument * sizeof(uint64_t));
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)number, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, place),
        BPF_JUMP(BPF_JMP | test | BPF_K, value, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | (uint32_t)error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof code / sizeof *code, code};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
        skip("seccomp filters are not available");
}

void refuse_call(long number, int error)
{
    refuse(number, 0, BPF_JGE, 0, error);
}

void refuse_call_with(long number, unsigned argument, uint32_t bits, int error)
{
    CHECK(bits != 0);
    refuse(number, argument, BPF_JSET, bits, error);
}

void refuse_like_docker(void)
{
    static const long calls[] = {SYS_userfaultfd, SYS_io_uring_setup, SYS_io_uring_enter,
                                 SYS_io_uring_register, SYS_process_madvise};
    for (size_t i = 0; i < sizeof calls / sizeof *calls; i++)
        refuse_call(calls[i], EPERM);
}

void refuse_markers(void)
{
    for (uint32_t advice = ADVICE_INSTALL_MARKERS; advice <= ADVICE_REMOVE_MARKERS; advice++) {
        refuse(SYS_madvise, 2, BPF_JEQ, advice, EINVAL);
        refuse(SYS_process_madvise, 3, BPF_JEQ, advice, EINVAL);
    }
}

bool has_markers(void)
{
    return syscall(SYS_madvise, 0, 0, ADVICE_INSTALL_MARKERS) ==
           0; /* no pages: only the advice is judged */
}

bool has_userfaultfd(void)
{
    const int fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY);
    void *const page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct uffdio_api api = {.api = UFFD_API};
    struct uffdio_register request = {{(uintptr_t)page, PAGE}, .mode = UFFDIO_REGISTER_MODE_WP};
    const bool works =
        ioctl(fd, UFFDIO_API, &api) == 0 && ioctl(fd, UFFDIO_REGISTER, &request) == 0;
    CHECK(munmap(page, PAGE) == 0 && (fd < 0 || close(fd) == 0));
    return works;
}
