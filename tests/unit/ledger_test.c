/* The ledger, with members that come and go in every way. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "budget/tree/roster.h"
#include "support/support.h"

enum {
    RIVALS = 8,
    NOBODY = 65534,
};

static struct ledger ledger;
static struct roster roster;

static void found(void)
{
    CHECK_EQ(ledger_name_tree(), 0);
    CHECK_EQ(ledger_open(&ledger), 0);
}

static void sit(uint64_t stake, uint64_t faults)
{
    struct membership member;
    CHECK_EQ(seat_take(&ledger, &member), 0);
    seat_occupy(&member);
    seat_set_stake(&member, stake);
    member.seat->stats.faults = faults;
    member.seat->stats.peak_resident_bytes = stake;
}

static size_t running(void)
{
    roster_read(&ledger, &roster);
    return roster.running;
}

/* The member stops itself once seated. */
static pid_t stopped_member(void (*afterwards)(void))
{
    const pid_t child = fork();
    if (child == 0) {
        sit(8 * MIB, 3);
        CHECK_EQ(raise(SIGSTOP), 0);
        afterwards();
    }
    CHECK_EQ(waitpid(child, NULL, WUNTRACED), child);
    CHECK_EQ(running(), 1);
    return child;
}

static void exec_a_stranger(void)
{
    char *const nothing[] = {NULL};
    execle("/bin/sh", "sh", "-c", "kill -STOP $$", NULL, nothing);
    FAIL("exec");
}

static void leave_a_child(void)
{
    if (fork() == 0)
        usleep(300000);
    _exit(0);
}

static void death_frees_the_seat(void)
{
    found();
    siginfo_t info;
    const pid_t child = stopped_member(leave_a_child);
    CHECK_EQ(roster.entries[0].share_bytes, 8 * MIB);
    CHECK_EQ(kill(child, SIGKILL), 0);
    CHECK_EQ(waitid(P_PID, (id_t)child, &info, WEXITED | WNOWAIT), 0); /* it stays a zombie */
    CHECK_EQ(running(), 0);
    CHECK_EQ(roster.entries[0].share_bytes, 0);
    CHECK_EQ(roster.entries[0].record.pid, child);
    CHECK_EQ(roster.total.counts.faults, 3);

    const pid_t parent = stopped_member(leave_a_child);
    CHECK_EQ(kill(parent, SIGCONT), 0);
    CHECK_EQ(wait_for(parent), 0);
    CHECK_EQ(running(), 0);
}

static void exec_frees_the_seat(void)
{
    found();
    const pid_t child = stopped_member(exec_a_stranger);
    CHECK_EQ(kill(child, SIGCONT), 0);
    CHECK_EQ(waitpid(child, NULL, WUNTRACED), child);
    CHECK_EQ(running(), 0);
    CHECK_EQ(kill(child, SIGKILL), 0);
    CHECK_EQ(wait_for(child), 128 + SIGKILL);
}

static void nothing_is_left(void)
{
    found();
    const struct segment segment = ledger.segment;
    const pid_t child = stopped_member(leave_a_child);
    ledger_close(&ledger);
    CHECK(segment_exists(segment.id, segment.size));
    CHECK_EQ(kill(child, SIGKILL), 0);
    CHECK_EQ(wait_for(child), 128 + SIGKILL);
    CHECK(!segment_exists(segment.id, segment.size));
}

static void race_to_open(_Atomic int *ids)
{
    int start[2];
    pid_t children[RIVALS];
    CHECK_EQ(ledger_name_tree(), 0);
    CHECK_EQ(pipe(start), 0);
    for (size_t i = 0; i < RIVALS; i++) {
        children[i] = fork();
        if (children[i] != 0)
            continue;
        char byte;
        CHECK(close(start[1]) == 0 && read(start[0], &byte, 1) == 0);
        CHECK_EQ(ledger_open(&ledger), 0);
        ids[i] = ledger.segment.id;
        CHECK_EQ(raise(SIGSTOP), 0);
    }
    CHECK(close(start[0]) == 0 && close(start[1]) == 0);
    for (size_t i = 0; i < RIVALS; i++)
        CHECK_EQ(waitpid(children[i], NULL, WUNTRACED), children[i]);
    for (size_t i = 0; i < RIVALS; i++) {
        CHECK_EQ(kill(children[i], SIGKILL), 0);
        CHECK_EQ(wait_for(children[i]), 128 + SIGKILL);
    }
}

static void rivals_agree(void)
{
    _Atomic int *const ids =
        mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (int round = 0; round < 20; round++) {
        race_to_open(ids);
        for (size_t i = 1; i < RIVALS; i++)
            CHECK_EQ(ids[i], ids[0]);
    }
}

static void trees_are_apart(void)
{
    found();
    const int first = ledger.segment.id;
    found();
    CHECK_NE(ledger.segment.id, first);
}

static void totals_outlive_seats(void)
{
    found();
    const size_t members = LEDGER_SEATS + 50;
    for (size_t i = 0; i < members; i++) {
        struct membership member;
        CHECK_EQ(seat_take(&ledger, &member), 0);
        seat_occupy(&member);
        member.seat->stats.faults = 2;
        member.seat->stats.peak_resident_bytes = i == 0 ? GIB : MIB;
        segment_detach(&member.pulse);
    }
    CHECK_EQ(running(), 0);
    CHECK_EQ(roster.count + roster.unlisted, members);
    CHECK_EQ(roster.total.counts.faults, 2 * members);
    CHECK_EQ(roster.entries[0].record.counts.peak_resident_bytes, GIB);
}

static void open_as_nobody(void)
{
    struct segment theirs = ledger.segment;
    ledger_close(&ledger);
    CHECK_EQ(setuid(NOBODY), 0);
    CHECK_EQ(segment_attach(&theirs), -EACCES);
    CHECK_EQ(ledger_open(&ledger), 0);
    CHECK_NE(ledger.segment.id, theirs.id);
}

static void closed_to_other_users(void)
{
    if (geteuid() != 0)
        skip("acting as two users needs root");
    found();
    CHECK_EQ(in_child(open_as_nobody), 0);
}

static void refused_removal_leaks_nothing(void)
{
    struct segment segment;
    refuse_call(SYS_shmctl, EPERM);
    CHECK_EQ(segment_create(&segment, PAGE), -EPERM);
    FILE *const list = fopen("/proc/sysvipc/shm", "r");
    CHECK(list);
    for (char line[512]; fgets(line, sizeof line, list);) {
        int creator = 0;
        CHECK(sscanf(line, "%*d %*d %*o %*u %d", &creator) != 1 || creator != getpid());
    }
}

RUN_CASES(CASE(death_frees_the_seat), CASE(exec_frees_the_seat), CASE(nothing_is_left),
          CASE(rivals_agree), CASE(trees_are_apart), CASE(totals_outlive_seats),
          CASE(closed_to_other_users), CASE(refused_removal_leaks_nothing))
