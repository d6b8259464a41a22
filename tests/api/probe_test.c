/* What the library finds out about the kernel as it starts. */
#include <dirent.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "api/observe.h"

static bool pages_are_vast;

unsigned long real_getauxval(unsigned long type) __asm__("__real_getauxval");
unsigned long own_getauxval(unsigned long type) __asm__("__wrap_getauxval");

unsigned long own_getauxval(unsigned long type)
{
    return type == AT_PAGESZ && pages_are_vast ? 256 * KIB : real_getauxval(type);
}

static void unknown_page_size(void)
{
    pages_are_vast = true;
    CHECK_ERRNO(!userswap_alloc(MIB), ENOTSUP);
}

static bool holds_userfaultfd(void)
{
    DIR *const descriptors = opendir("/proc/self/fd");
    CHECK(descriptors);
    bool found = false;
    for (const struct dirent *entry; (entry = readdir(descriptors));) {
        char target[64] = "";
        found |= readlinkat(dirfd(descriptors), entry->d_name, target, sizeof target - 1) > 0 &&
                 strstr(target, "userfaultfd");
    }
    CHECK_EQ(closedir(descriptors), 0);
    return found;
}

/* On arm64 before Linux 6.10 there is a userfaultfd, but it would not catch the second round. */
static void engine_follows_write_protection(void)
{
    userswap_set_size(8 * PAGE);
    uint8_t *const region = alloc_pages(64);
    CHECK_EQ(holds_userfaultfd(), has_userfaultfd());
    for (size_t page = 0; page < 64; page++) {
        read_pages(region, page, 1);
        fill_pages(region, page, 1, 1);
    }
    CHECK_RESIDENT(region, 64, 56, 8);
    check_pages(region, 0, 64, 1);
}

RUN_CASES(CASE(unknown_page_size), CASE(engine_follows_write_protection))
