/* The scratch directory: work/ is where the test runs, files/ holds copies of what it reads. */
#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/launch/launch.h"

static char root[PATH_MAX], work[PATH_MAX], files[PATH_MAX];
static struct word_list originals, copies;

char *path_join(char *path, const char *directory, const char *name)
{
    CHECK(snprintf(path, PATH_MAX, "%s/%s", directory, name) < PATH_MAX);
    return path;
}

static void make_directory(const char *path)
{
    CHECK_EQ(mkdir(path, 0755), 0);
}

void scratch_create(void)
{
    const char *parent = getenv("TEST_TMPDIR");
    if (!mkdtemp(path_join(root, parent && *parent ? parent : "/var/tmp", "userswap-test.XXXXXX")))
        FAIL("cannot create %s", root);
    CHECK_EQ(chmod(root, 0755), 0);
    make_directory(path_join(work, root, "work"));
    make_directory(path_join(files, root, "files"));
}

const char *scratch_work(void)
{
    return work;
}

const char *scratch_files(void)
{
    return files;
}

static void copy_file(const char *from, const char *to)
{
    int source = open(from, O_RDONLY | O_CLOEXEC);
    int target = open(to, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0755);
    CHECK(source >= 0 && target >= 0);
    for (ssize_t sent; (sent = sendfile(target, source, NULL, GIB)) != 0;)
        CHECK(sent > 0);
    CHECK(close(source) == 0 && close(target) == 0);
}

static size_t parent_length; /* of the path being copied; nftw passes no context */

static int copy_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    char copy[PATH_MAX];
    (void)status;
    if (place->level == 0)
        parent_length = (size_t)place->base;
    path_join(copy, files, path + parent_length);
    if (type == FTW_D)
        make_directory(copy);
    else
        copy_file(path, copy);
    return 0;
}

void scratch_copy_in(const char *path)
{
    char copy[PATH_MAX];
    if (scratch_copy_of(path) != path)
        return;
    if (nftw(path, copy_entry, 16, 0) != 0)
        FAIL("cannot copy %s; has it been built?", path);
    originals.words[originals.count++] = strdup(path);
    copies.words[copies.count++] = strdup(path_join(copy, files, path + parent_length));
}

const char *scratch_copy_of(const char *word)
{
    for (size_t i = 0; i < originals.count; i++)
        if (strcmp(word, originals.words[i]) == 0)
            return copies.words[i];
    return word;
}

static bool make_mounts_private(void)
{
    return unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
}

void scratch_mount_tmpfs(uint64_t size)
{
    char settings[64];
    CHECK(snprintf(settings, sizeof settings, "size=%lu", size) > 0);
    if (!make_mounts_private() || mount("tmpfs", work, "tmpfs", 0, settings) != 0)
        skip("mounting a small file system needs root");
}

void scratch_deny_writes(void)
{
    const char *const places[] = {"/tmp", "/var/tmp", work};
    if (!make_mounts_private())
        skip("mounting read-only needs root");
    for (size_t i = 0; i < sizeof places / sizeof *places; i++) {
        CHECK_EQ(mount(places[i], places[i], NULL, MS_BIND | MS_REC, NULL), 0);
        CHECK_EQ(mount(NULL, places[i], NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL), 0);
    }
}

bool scratch_is_empty(void)
{
    bool empty = true;
    DIR *directory = opendir(work);
    CHECK(directory);
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) {
            printf("launch: left behind: %s\n", entry->d_name);
            empty = false;
        }
    }
    CHECK_EQ(closedir(directory), 0);
    return empty;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status, (void)type, (void)place;
    if (remove(path) != 0)
        perror(path);
    return 0;
}

void scratch_remove(void)
{
    CHECK_EQ(nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT), 0);
}
