/* The region tree against an array that has an entry for every page. */
#include <stdlib.h>

#include "pager/space/tree.h"
#include "support/support.h"

#define LIMIT 600

static struct tree tree;
static struct span *owners[LIMIT];

/* NOLINTNEXTLINE(misc-no-recursion) */
static int32_t checked_height(const struct span *span)
{
    if (!span)
        return 0;
    int32_t left = checked_height(span->child[0]);
    int32_t right = checked_height(span->child[1]);
    CHECK_LE(abs(left - right), 1);
    return 1 + (left > right ? left : right);
}

static uint32_t free_from(uint32_t start)
{
    uint32_t end = start;
    while (end < LIMIT && !owners[end])
        end++;
    return end - start;
}

static void check_queries(uint32_t point, uint32_t size, uint32_t alignment)
{
    uint32_t next = point + free_from(point);
    CHECK(tree_find(&tree, point) == (next < LIMIT ? owners[next] : NULL));

    uint32_t start = 0;
    while (start < LIMIT && free_from(start) < size)
        start += alignment;
    CHECK_EQ(tree_find_gap(&tree, size, alignment, LIMIT), start < LIMIT ? start : TREE_NO_GAP);

    uint32_t widest = 0;
    for (start = 0; start < LIMIT; start += free_from(start) + 1)
        widest = free_from(start) > widest ? free_from(start) : widest;
    struct span gap = tree_widest_gap(&tree, LIMIT);
    CHECK_EQ(gap.end - gap.start, widest);
    CHECK(widest == 0 || free_from(gap.start) == widest);
}

static void set_owner(const struct span *span, struct span *owner)
{
    for (uint32_t page = span->start; page < span->end; page++)
        owners[page] = owner;
}

static void toggle(uint32_t point, uint32_t size)
{
    struct span *span = owners[point];
    if (span) {
        tree_remove(&tree, span);
        set_owner(span, NULL);
        free(span);
        return;
    }
    span = malloc(sizeof *span);
    CHECK(span);
    span->start = point;
    span->end = point + (size < free_from(point) ? size : free_from(point));
    tree_insert(&tree, span);
    set_owner(span, span);
}

static void matches_an_array(void)
{
    uint64_t seed = 1;
    for (int step = 0; step < 10000; step++) {
        uint32_t bits = (uint32_t)random_next(&seed);
        toggle(bits % LIMIT, 1 + (bits >> 16) % 8);
        bits = (uint32_t)random_next(&seed);
        check_queries(bits % LIMIT, 1 + (bits >> 16) % 24, 1U << (bits >> 28) % 5);
        checked_height(tree.root);
    }
}

static void stays_balanced_in_order(void)
{
    static struct span spans[100000];
    const uint32_t count = sizeof spans / sizeof *spans;
    struct tree large = {0};
    for (uint32_t i = 0; i < count; i++) {
        spans[i] = (struct span){.start = 2 * i, .end = 2 * i + 1};
        tree_insert(&large, &spans[i]);
    }
    CHECK_LE(checked_height(large.root), 24);
    CHECK_EQ(tree_find_gap(&large, 2, 1, UINT32_MAX - 1), 2 * count - 1);
    CHECK_EQ(tree_find_gap(&large, UINT32_MAX - 1, 1U << 31, UINT32_MAX - 1), TREE_NO_GAP);
    for (uint32_t i = 0; i < count; i++) {
        CHECK(tree_find(&large, 0) == &spans[i]);
        tree_remove(&large, &spans[i]);
    }
    CHECK(!large.root);
}

RUN_CASES(CASE(matches_an_array), CASE(stays_balanced_in_order))
