/* The ledger: memory that the processes of a tree share with each other and with the command. It
 * has a seat for each process that manages memory, with its counters and its stake on the LORM.
 *
 *  1. There is no lock. A seat and its stake are taken, changed and given up in one atomic word,
 *     so a member may stop or die between any two instructions.
 *  2. That word names the member's pulse, a segment that only its address space holds. When the
 *     pulse is gone, so is its memory, and anyone may end the seat.
 *  3. Only its member writes to a seat, but for `order`. An ended seat keeps its counters.
 *  4. Nothing read from a ledger is used as an index or a string without a bound.
 *
 * No malloc, errno untouched. */
#ifndef USERSWAP_BUDGET_TREE_LEDGER_H
#define USERSWAP_BUDGET_TREE_LEDGER_H

#include "budget/tree/segment.h"
#include "stats/stats.h"

#define TREE_VARIABLE "USERSWAP_TREE"
#define LEDGER_VERSION 3
#define LEDGER_SEATS 1024
#define NO_CIRCLE 0

/* Process ids mean something only within a namespace. */
struct process_id {
    uint64_t space;
    int64_t pid;
};

/* A LORM from `userswap set`: its number above its pages, so a later one is larger. 0 is none. */
typedef uint64_t ledger_order;

struct seat {
    _Alignas(64) struct stats stats;
    struct process_id process;
    _Atomic uint64_t
        circle; /* equal for members that share a LORM; NO_CIRCLE for one that does not */
    _Atomic uint64_t lorm_bytes;      /* the whole of it */
    _Atomic uint64_t inherited_bytes; /* resident at its birth by fork, and so shared at first */
    _Atomic uint64_t unpaged_stake;   /* see unpaged.h */
    _Atomic uint64_t hungry_ns;       /* when it was last refused memory while stalling */
    _Atomic uint64_t thrashing_ns;    /* when it was last found to be thrashing */
    _Atomic uint64_t turn_ns;         /* when its last turn began; see survey.h */
    _Atomic ledger_order order;       /* for this member alone */
    _Atomic ledger_order obeyed;
    _Atomic bool asleep;   /* it has no pager */
    _Atomic bool on_trial; /* see unpaged.h */
    char program[16], engine[16], policy[16];
};

struct ledger_page {
    _Atomic uint64_t format; /* stored last by its maker */
    _Atomic uint32_t settled;
    _Atomic uint32_t bell; /* the members' helper threads sleep on it */
    uint64_t token;
    struct process_id founder;
    bool shares;              /* its maker takes the LORM to be the tree's */
    _Atomic uint64_t reading; /* of the automatic LORM, by unpaged.c */
    _Atomic uint64_t rung_ns;
    _Atomic uint64_t orders_given;
    _Atomic ledger_order order; /* for every member, present and future */
    _Atomic uint64_t peak_resident_bytes;
    _Atomic uint64_t seats_used;
    _Atomic uint64_t departed_count; /* members whose seats have been reused */
    struct stats departed;
    _Atomic uint64_t stakes[LEDGER_SEATS];
    struct seat seats[LEDGER_SEATS];
};

/* One process's handle. A page that is not the segment's is private to the process. */
struct ledger {
    struct ledger_page *page;
    struct segment segment;
};

struct membership {
    struct seat *seat;
    _Atomic uint64_t *stake;
    struct segment pulse;
};

/* ---- Finding one (ledger.c); one caller at a time ---- */

/* The first makes the caller the founder of a new tree, the second puts that tree's name in the
 * environment, with the id of its ledger if that has been opened, and the third does both. 0 or
 * -errno. */
void ledger_found_tree(void);
int ledger_publish_tree(void);
int ledger_name_tree(void);

/* The caller's tree is the one that it founded, or else the first that its environment named. */
bool ledger_tree_is_named(void);
bool ledger_is_founder(void);

/* Attaches the ledger of the caller's tree, making it if there is none, or else one of no name.
 * 0 or -errno. */
int ledger_open(struct ledger *ledger);
int ledger_open_private(struct ledger *ledger);
void ledger_close(struct ledger *ledger);

/* Attaches the next ledger that the caller has access to. *cursor starts at 0. */
bool ledger_next(int *cursor, struct ledger *ledger);

/* `pid` as the caller's namespace numbers it. */
struct process_id ledger_process_id(int64_t pid);

/* ---- Seats (seat.c) ---- */

/* Takes a seat, zeroed and without a stake. Its pulse passes to a forked child until
 * seat_occupy makes it the caller's alone. 0 or -errno. */
int seat_take(struct ledger *ledger, struct membership *member);
void seat_occupy(struct membership *member);

void seat_set_stake(struct membership *member, uint64_t bytes);

/* Whether the seat has a member, as far as anyone has noticed, and if so its stake. */
bool seat_stake(const struct ledger_page *page, size_t index, uint64_t *bytes);
size_t seat_count(const struct ledger_page *page);

/* True of one that never woke, and of the child of a fork that did no paging: most likely that went
 * on to exec. */
bool seat_is_trivial(const struct seat *seat);

/* Ends the seats of members that are gone. */
void seat_reap(struct ledger *ledger);

/* Adds counters to a total, in which peaks are the largest and gauges are left out. */
void seat_add_counters(struct stats *total, const struct stats *part);

ledger_order order_make(struct ledger_page *page, uint64_t bytes);
uint64_t order_bytes(ledger_order order);

#endif
