/* Watching regions and their files from outside. */
#ifndef TESTS_API_OBSERVE_H
#define TESTS_API_OBSERVE_H

#include "support/support.h"
#include "userswap.h"

#define DEFAULT_LORM_PAGES ((8626176 + PAGE - 1) / PAGE) /* 2,106 of 4 KiB */

uint8_t *alloc_pages(size_t count);
void read_pages(const uint8_t *region, size_t first, size_t count);

/* Page n is filled from the seed plus n. */
void fill_pages(uint8_t *region, size_t first, size_t count, uint64_t seed);
void check_pages(const uint8_t *region, size_t first, size_t count, uint64_t seed);

/* Of the region's `total` pages, these are resident and no others. */
#define CHECK_RESIDENT(region, total, first, count)                                                \
    (CHECK_EQ(resident_pages((region) + (first)*PAGE, (count)*PAGE), count),                       \
     CHECK_EQ(resident_pages(region, (total)*PAGE), count))

struct userswap_stats current_stats(void);

const char *swap_name(void); /* "<pid>.swap" */
size_t swap_pages(void);     /* the size of that file, or 0 if there is none */

/* The library's descriptor for a swap file in the working directory, named or not, or -1. */
int swap_descriptor(void);
int swap_reopen(void); /* a descriptor of our own for that file */

size_t directory_entries(void); /* in the working directory */

/* A new file of `size` bytes, filled as by fill_pages. */
int make_file(const char *name, size_t size, uint64_t seed);
size_t file_size(int fd);
void check_file_pages(int fd, size_t first, size_t count, uint64_t seed); /* as check_pages */

/* Changes the first pages of a mapped file, forks with `start_child`, and changes them again. The
 * child exits last, and must not write its copy over the parent's. */
void check_child_spares_file(int fd, uint8_t *region, size_t pages, pid_t (*start_child)(void));

/* Any write moves the modification time that file_backdate has set. */
void file_backdate(int fd);
bool file_was_written(int fd);

/* Between the two, stderr goes to the string that is returned. A check that fails meanwhile would
 * go unheard, so keep the stretch short. */
void capture_stderr(void);
const char *captured_stderr(void);
size_t count_lines(const char *text);

#endif
