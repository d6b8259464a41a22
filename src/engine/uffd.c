/* userfaultfd in SIGBUS mode: the kernel signals the faulting thread, and no mapping is split. */
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

#include "base/config.h"
#include "engine/engine.h"
#include "os/fd.h"

static struct own_fd descriptor;

static int control(unsigned long request, void *argument)
{
    const long result = os_call(SYS_ioctl, fd_get(&descriptor), request, argument);
    fd_put(&descriptor);
    return (int)result;
}

static int attach(char *address, size_t size)
{
    struct uffdio_register request = {
        .range = {(uintptr_t)address, size},
        .mode = UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP,
    };
    return control(UFFDIO_REGISTER, &request);
}

static int probe_write_protection(void)
{
    char *const page = os_alloc(PAGE_BYTES);
    const int error = page ? attach(page, PAGE_BYTES) : -ENOMEM;
    os_free(page, PAGE_BYTES);
    return error;
}

/* Whether the sandbox allows either of keep_open.c's means. Both calls fail, if only for the NULL.
 */
static bool can_be_kept_open(void)
{
    return os_call(SYS_io_uring_setup, 1, NULL) == -EFAULT ||
           os_call(SYS_io_setup, 1, NULL) == -EFAULT;
}

static int start(void)
{
    fd_close(&descriptor); /* an inherited one controls the parent's memory */
    struct uffdio_api api = {.api = UFFD_API, .features = UFFD_FEATURE_SIGBUS};
    int error = fd_adopt(&descriptor,
                         os_call(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK | UFFD_USER_MODE_ONLY));
    if (!error)
        error = control(UFFDIO_API, &api);
    if (!error)
        error = probe_write_protection();
    if (!error && config.engine != ENGINE_UFFD && !can_be_kept_open())
        error = -EPERM;
    if (error)
        fd_close(&descriptor);
    return error;
}

static int mapping_prot(struct view view)
{
    if (view.presence == HIDDEN)
        return PROT_NONE;
    /* The processor can read what it can write, but direct I/O goes by the mapping. */
    return view.prot & PROT_WRITE ? view.prot | PROT_READ : view.prot;
}

/* A request that spans two mappings fails with ENOENT, so the loops below retry with less. */
static size_t halve(size_t size)
{
    return align_up(size / 2, PAGE_BYTES);
}

static int write_protect(char *address, size_t size, bool on)
{
    for (size_t done = 0, step = size; done < size;) {
        step = MIN(step, size - done);
        struct uffdio_writeprotect request = {
            .range = {(uintptr_t)address + done, step},
            .mode = on ? UFFDIO_WRITEPROTECT_MODE_WP : UFFDIO_WRITEPROTECT_MODE_DONTWAKE,
        };
        const int error = control(UFFDIO_WRITEPROTECT, &request);
        if (!error)
            done += step;
        else if (error == -ENOENT && step > PAGE_BYTES)
            step = halve(step);
        else if (error != -EAGAIN && error != -EINTR)
            return error;
    }
    return 0;
}

static int install(char *address, const char *source, size_t size, struct view view, bool alone)
{
    (void)alone;
    for (size_t done = 0, step = source ? size : ENGINE_ZEROS_BYTES; done < size;) {
        step = MIN(step, size - done);
        struct uffdio_copy request = {
            .dst = (uintptr_t)address + done,
            .src = (uintptr_t)(source ? source + done : engine_zeros()),
            .len = step,
            .mode = UFFDIO_COPY_MODE_DONTWAKE | (view.presence == CLEAN ? UFFDIO_COPY_MODE_WP : 0),
        };
        const int error = control(UFFDIO_COPY, &request);
        if (request.copy > 0) {
            done += (size_t)request.copy;
        } else if (error == -ENOENT && step > PAGE_BYTES) {
            step = halve(step);
        } else if (error != -EAGAIN && error != -EINTR) {
            /* The pages already copied are open to other threads, so there is no way back. */
            return done == 0 ? error : -ENOTRECOVERABLE;
        }
    }
    return 0;
}

static int withdraw(char *address, size_t size, struct view from, bool alone)
{
    (void)alone;
    return engine_change(address, size, from, (struct view){from.prot, ABSENT});
}

const struct engine engine_uffd = {
    .name = "uffd",
    .descriptor = &descriptor,
    .start = start,
    .attach = attach,
    .mapping_prot = mapping_prot,
    .write_protect = write_protect,
    .install = install,
    .withdraw = withdraw,
};
