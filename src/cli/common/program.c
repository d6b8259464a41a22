#include "cli/common/program.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "cli/common/cli.h"
#include "os/cpu.h"
#include "os/os.h"

#define MAX_INTERPRETERS 8 /* the kernel follows fewer */
#define SCRIPT_LINE_BYTES 256

/* ---- The program ---- */

static int check_executable(const char *path)
{
    struct stat file;
    if (stat(path, &file) != 0)
        return errno;
    if (!S_ISREG(file.st_mode))
        return S_ISDIR(file.st_mode) ? EISDIR : EACCES;
    return eaccess(path, X_OK) == 0 ? 0 : errno;
}

int program_find(const char *name, char path[PATH_MAX])
{
    if (!*name || strchr(name, '/'))
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX ? check_executable(path)
                                                               : ENAMETOOLONG;
    int error = ENOENT;
    const char *entry = getenv("PATH");
    for (entry = entry ? entry : "/bin:/usr/bin";; entry++) {
        const int length = (int)strcspn(entry, ":");
        if (snprintf(path, PATH_MAX, "%.*s%s/%s", length, entry, length ? "" : ".", name) <
            PATH_MAX) {
            const int result = check_executable(path);
            if (result == 0)
                return 0;
            /* A directory that we may not search does not make the program exist. */
            if (result == EACCES && access(path, F_OK) == 0)
                error = EACCES;
        }
        entry += length;
        if (!*entry)
            return error;
    }
}

static void judge(struct program_verdict *verdict, bool fatal, const char *problem, const char *fix)
{
    verdict->fatal = fatal;
    verdict->problem = problem;
    verdict->fix = fix;
}

static bool gains_privilege(struct program_verdict *verdict)
{
    static const char fix[] = "run a plain copy of it, as a user who has the rights that it needs";
    struct stat file;
    if (stat(verdict->path, &file) != 0)
        return false;
    if (file.st_mode & S_ISUID)
        judge(verdict, true, "is set-uid, and the loader ignores LD_PRELOAD when the user changes",
              fix);
    else if ((file.st_mode & S_ISGID) && (file.st_mode & S_IXGRP))
        judge(verdict, true, "is set-gid, and the loader ignores LD_PRELOAD when the group changes",
              fix);
    else if (getuid() != 0 && getxattr(verdict->path, "security.capability", NULL, 0) > 0)
        judge(verdict, true, "has file capabilities, so the loader would ignore LD_PRELOAD", fix);
    return verdict->fatal;
}

struct elf_facts {
    bool has_loader, foreign_loader, is_go;
};

static void read_segment(int fd, const Elf64_Phdr *segment, struct elf_facts *facts)
{
    static const char go_note[] = "\4\0\0\0Go\0"; /* a note's type, and its owner's name */
    char data[SCRIPT_LINE_BYTES] = "";
    if (segment->p_type != PT_INTERP && segment->p_type != PT_NOTE)
        return;
    const long size =
        os_pread(fd, data, MIN(sizeof data - 1, segment->p_filesz), segment->p_offset);
    if (segment->p_type == PT_INTERP) {
        facts->has_loader = true;
        facts->foreign_loader = strstr(data, "ld-musl") || strstr(data, "ld-uClibc");
    } else if (size > 0 && memmem(data, (size_t)size, go_note, sizeof go_note)) {
        facts->is_go = true;
    }
}

/* Distributions strip Go's note, but not this section. */
static bool has_go_section(int fd, const Elf64_Ehdr *header)
{
    static const char name[] = ".go.buildinfo";
    Elf64_Shdr table;
    char names[4096];
    if (os_pread(fd, &table, sizeof table, header->e_shoff + header->e_shstrndx * sizeof table) !=
        sizeof table)
        return false;
    const long size = os_pread(fd, names, MIN(sizeof names, table.sh_size), table.sh_offset);
    return size > 0 && memmem(names, (size_t)size, name, sizeof name);
}

static bool is_the_loader(const char *path)
{
    char real[PATH_MAX];
    return realpath(path, real) && strncmp(strrchr(real, '/'), "/ld-", strlen("/ld-")) == 0;
}

static void inspect_elf(int fd, const Elf64_Ehdr *header, struct program_verdict *verdict)
{
    if (header->e_ident[EI_CLASS] != ELFCLASS64 || header->e_machine != CPU_ELF_MACHINE) {
        judge(verdict, true, "is built for another architecture, so it cannot load the library",
              "use an " CPU_NAME " build of it");
        return;
    }
    struct elf_facts facts = {0};
    for (unsigned i = 0; i < header->e_phnum; i++) {
        Elf64_Phdr segment;
        if (os_pread(fd, &segment, sizeof segment, header->e_phoff + i * sizeof segment) !=
            sizeof segment) {
            judge(verdict, true, "is a damaged ELF file", "install it again");
            return;
        }
        read_segment(fd, &segment, &facts);
        if (segment.p_type == PT_LOAD && segment.p_memsz > segment.p_filesz)
            verdict->static_bytes = MAX(verdict->static_bytes, segment.p_memsz - segment.p_filesz);
    }
    verdict->is_go = facts.is_go || has_go_section(fd, header);
    if (!facts.has_loader && !is_the_loader(verdict->path))
        judge(verdict, true, "is statically linked, so it would ignore LD_PRELOAD",
              "use a dynamically linked build, or link libuserswap.a and call userswap_alloc");
    else if (facts.foreign_loader)
        judge(verdict, true, "uses another C library, and userswap needs glibc",
              "use a build for glibc");
    else if (verdict->is_go)
        judge(verdict, false, "is a Go program, whose heap is not paged",
              "limit that heap with GOMEMLIMIT");
}

/* Replaces `path` with the interpreter that a "#!" line names, looking through env. */
static bool follow_script(char *line, char path[PATH_MAX])
{
    char *rest = NULL;
    line[strcspn(line, "\n")] = '\0';
    const char *word = strtok_r(line + strlen("#!"), " \t", &rest);
    if (!word)
        return false;
    const char *const slash = strrchr(word, '/');
    snprintf(path, PATH_MAX, "%s", word);
    if (!slash || strcmp(slash, "/env") != 0)
        return true;
    do
        word = strtok_r(NULL, " \t", &rest);
    while (word && (strcmp(word, "-S") == 0 || strchr(word, '=')));
    char found[PATH_MAX];
    if (word && program_find(word, found) == 0)
        memcpy(path, found, strlen(found) + 1);
    return true;
}

/* Returns true if the file is a script, and verdict->path is now its interpreter. */
static bool inspect_file(struct program_verdict *verdict)
{
    union {
        Elf64_Ehdr elf;
        char line[SCRIPT_LINE_BYTES + 1];
    } head;
    memset(&head, 0, sizeof head);
    const int fd = open(verdict->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    const int error = errno;
    if (fd < 0) {
        verdict->missing = error == ENOENT;
        if (verdict->missing)
            judge(verdict, true, "is named as the interpreter, but does not exist",
                  strchr(verdict->path, '\r') ? "save the script with Unix line endings"
                                              : "install it, or correct the script's first line");
        else if (!gains_privilege(verdict) && error == EACCES)
            judge(verdict, false, "cannot be read, so it is not known whether it loads the library",
                  "run it with --stats and see whether memory was managed");
        return false;
    }
    const bool have_head = os_pread(fd, &head, SCRIPT_LINE_BYTES, 0) > 0;
    if (have_head && memcmp(head.line, ELFMAG, SELFMAG) == 0 && !gains_privilege(verdict))
        inspect_elf(fd, &head.elf, verdict);
    close(fd);
    return have_head && strncmp(head.line, "#!", 2) == 0 && follow_script(head.line, verdict->path);
}

void program_inspect(const char *path, struct program_verdict *verdict)
{
    *verdict = (struct program_verdict){0};
    snprintf(verdict->path, sizeof verdict->path, "%s", path);
    for (int depth = 0; depth < MAX_INTERPRETERS && inspect_file(verdict);)
        depth++;
}

/* ---- The library ---- */

const char *program_find_library(void)
{
    static const char *const places[] = {USERSWAP_SONAME, USERSWAP_LIBDIR "/" USERSWAP_SONAME,
                                         "libuserswap.so"};
    static char library[PATH_MAX];
    char self[PATH_MAX];
    if (!realpath("/proc/self/exe", self) && !realpath((const char *)getauxval(AT_EXECFN), self))
        return NULL;
    const char *const directory = dirname(self);
    bool found = false;
    for (size_t i = 0; !found && i < COUNT_OF(places); i++) {
        char *const path = cli_format("%s/%s", directory, places[i]);
        found = realpath(path, library) && access(library, R_OK) == 0;
        free(path);
    }
    return found ? library : NULL;
}

void program_set_variable(const char *name, const char *value)
{
    if (setenv(name, value, 1) != 0)
        cli_fail("cannot set %s: %s", name, strerror(errno));
}

static void prepend(const char *name, const char *item)
{
    const char *const old = getenv(name);
    const size_t length = strlen(item);
    if (old && strncmp(old, item, length) == 0 && (!old[length] || old[length] == ':'))
        return;
    char *const list = old && *old ? cli_format("%s:%s", item, old) : cli_format("%s", item);
    program_set_variable(name, list);
    free(list);
}

void program_set_preload(const char *library)
{
    const bool has_space = strchr(library, ' ');
    if (strpbrk(library, has_space ? ":;" : ":"))
        cli_fail("the loader cannot preload '%s', for the punctuation in its path; install "
                 "userswap elsewhere",
                 library);
    /* LD_PRELOAD is split at spaces, but the search path is not. */
    if (has_space) {
        const char *const slash = strrchr(library, '/');
        char *const directory = cli_format("%.*s", (int)(slash - library), library);
        prepend("LD_LIBRARY_PATH", directory);
        free(directory);
        library = slash + 1;
    }
    prepend("LD_PRELOAD", library);
}
