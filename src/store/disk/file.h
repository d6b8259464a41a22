/* A swap file or a mapped file, inside the store. */
#ifndef USERSWAP_STORE_DISK_FILE_H
#define USERSWAP_STORE_DISK_FILE_H

#include "os/fd.h"

struct store_file {
    struct own_fd fd;
    bool is_swap;
    _Atomic bool direct;
    _Atomic int lost_write; /* -errno, if the kernel has said that it failed to write its cache */
    const char *name;       /* for messages */
};

#endif
