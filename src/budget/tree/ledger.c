#include "budget/tree/ledger.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/config.h"
#include "base/log.h"
#include "os/os.h"

/* Libraries of two releases in one tree must not misread each other. */
#define FORMAT (UINT64_C(0x75737770) << 32 | LEDGER_VERSION << 16 | sizeof(struct stats))

enum {
    SIZE_VARIANTS = 4096, /* a size that depends on the tree spares attaching every ledger */
    ELECTION_ROUNDS = 50,
    BACKOFF_NS = 500000,
};

static const char prefix[] = TREE_VARIABLE "=";

/* The variable holds the founder's process id, its namespace and the time, joined by dots. A fourth
 * number, the id that the ledger had, spares descendants the search. */
struct tree_name {
    struct process_id founder;
    uint64_t token;
    uint64_t id_plus_one;
};

/* Once known it is kept, whatever the program does to its environment. */
static struct tree_name tree;
static bool tree_is_known;

struct process_id ledger_process_id(int64_t pid)
{
    struct stat space;
    const bool known = os_call(SYS_newfstatat, AT_FDCWD, "/proc/self/ns/pid", &space, 0) == 0;
    return (struct process_id){known ? space.st_ino : 0, pid};
}

/* Not getenv and setenv: a shell has its own, which are not ready before main. */
static char **find_entry(void)
{
    for (char **entry = environ; entry && *entry; entry++) {
        if (strncmp(*entry, prefix, sizeof prefix - 1) == 0)
            return entry;
    }
    return NULL;
}

static bool read_name(struct tree_name *name)
{
    char *const *const entry = find_entry();
    if (!entry)
        return false;
    const char *text = *entry + sizeof prefix - 1;
    uint64_t numbers[4] = {0};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        const size_t digits = strspn(text, "0123456789");
        if (digits == 0 || text[digits] != (i + 1 < COUNT_OF(numbers) ? '.' : '\0'))
            return false;
        for (size_t k = 0; k < digits; k++)
            numbers[i] = numbers[i] * 10 + (uint64_t)(text[k] - '0');
        text += digits + 1;
    }
    *name = (struct tree_name){{numbers[1], (int64_t)numbers[0]}, numbers[2], numbers[3]};
    return true;
}

void ledger_found_tree(void)
{
    tree = (struct tree_name){ledger_process_id(os_call(SYS_getpid)), os_now_ns(), 0};
    tree_is_known = true;
}

int ledger_publish_tree(void)
{
    static char text[sizeof prefix + 96];
    log_format(text, sizeof text, "%s%ld.%lu.%lu.%lu", prefix, tree.founder.pid, tree.founder.space,
               tree.token, tree.id_plus_one);
    char **const entry = find_entry();
    if (entry) {
        *entry = text;
        return 0;
    }
    size_t count = 0;
    while (environ && environ[count])
        count++;
    char **const longer = os_alloc((count + 2) * sizeof(char *));
    if (!longer)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        longer[i] = environ[i];
    longer[count] = text;
    environ = longer;
    return 0;
}

int ledger_name_tree(void)
{
    ledger_found_tree();
    return ledger_publish_tree();
}

bool ledger_tree_is_named(void)
{
    tree_is_known = tree_is_known || read_name(&tree);
    return tree_is_known;
}

bool ledger_is_founder(void)
{
    return ledger_tree_is_named() && tree.founder.pid == os_call(SYS_getpid);
}

static size_t size_for(const struct tree_name *name)
{
    return sizeof(struct ledger_page) + name->token % SIZE_VARIANTS;
}

static bool attach(struct ledger *ledger)
{
    if (segment_attach(&ledger->segment) < 0)
        return false;
    ledger->page = ledger->segment.address;
    if (ledger->page->format == FORMAT)
        return true;
    ledger_close(ledger);
    return false;
}

bool ledger_next(int *cursor, struct ledger *ledger)
{
    const size_t size = sizeof(struct ledger_page);
    while (segment_next(cursor, size, size + SIZE_VARIANTS - 1, &ledger->segment)) {
        if (attach(ledger))
            return true;
    }
    return false;
}

static bool attach_if_named(const struct tree_name *name, struct ledger *ledger)
{
    if (ledger->segment.owner != os_call(SYS_geteuid) || !attach(ledger))
        return false;
    if (ledger->page->token == name->token && ledger->page->founder.pid == name->founder.pid)
        return true;
    ledger_close(ledger);
    return false;
}

/* The id may since have gone to any other segment. */
static bool attach_by_id(const struct tree_name *name, struct ledger *ledger)
{
    if (name->id_plus_one == 0 ||
        !segment_describe((int)(name->id_plus_one - 1), size_for(name), &ledger->segment) ||
        !attach_if_named(name, ledger))
        return false;
    if (ledger->page->settled)
        return true;
    ledger_close(ledger);
    return false;
}

enum search {
    FOUND_NONE,
    FOUND_RIVAL,
    FOUND_SETTLED, /* and attached */
};

static enum search search(const struct tree_name *name, int except_id, struct ledger *ledger)
{
    const size_t size = size_for(name);
    enum search result = FOUND_NONE;
    for (int cursor = 0; segment_next(&cursor, size, size, &ledger->segment);) {
        if (ledger->segment.id == except_id || !attach_if_named(name, ledger))
            continue;
        if (ledger->page->settled)
            return FOUND_SETTLED;
        result = FOUND_RIVAL;
        ledger_close(ledger);
    }
    return result;
}

static int create(const struct tree_name *name, struct ledger *ledger)
{
    const int error = segment_create(&ledger->segment, size_for(name));
    if (error < 0)
        return error;
    ledger->page = ledger->segment.address;
    ledger->page->token = name->token;
    ledger->page->founder = name->founder;
    ledger->page->shares = config.scope == SCOPE_TREE;
    ledger->page->format = FORMAT;
    return 0;
}

/* A ledger vanishes when all who held it exec or exit, so several may find none at once. Each
 * shows its own before it looks for others, so of any two at least one sees the other and backs
 * off. A rival that was stopped at this point is passed over in the end. */
static int elect(const struct tree_name *name, struct ledger *ledger)
{
    for (int round = 1; search(name, -1, ledger) != FOUND_SETTLED; round++) {
        struct ledger mine = {0};
        const int error = create(name, &mine);
        if (error < 0)
            return error;
        const enum search found = search(name, mine.segment.id, ledger);
        if (found == FOUND_NONE || (found == FOUND_RIVAL && round == ELECTION_ROUNDS)) {
            mine.page->settled = true;
            *ledger = mine;
            break;
        }
        ledger_close(&mine);
        if (found == FOUND_SETTLED)
            break;
        os_sleep_ns(os_now_ns() * 257 % BACKOFF_NS);
    }
    return 0;
}

int ledger_open(struct ledger *ledger)
{
    *ledger = (struct ledger){0};
    if (!ledger_tree_is_named())
        return create(&tree, ledger);
    const int error = attach_by_id(&tree, ledger) ? 0 : elect(&tree, ledger);
    if (error == 0)
        tree.id_plus_one = (uint64_t)ledger->segment.id + 1;
    return error;
}

int ledger_open_private(struct ledger *ledger)
{
    *ledger = (struct ledger){.page = os_alloc(sizeof *ledger->page)};
    return ledger->page ? 0 : -ENOMEM;
}

void ledger_close(struct ledger *ledger)
{
    if (ledger->segment.address)
        segment_detach(&ledger->segment);
    else
        os_free(ledger->page, sizeof *ledger->page);
    ledger->page = NULL;
}
