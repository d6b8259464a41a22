#include "pager/space/tree.h"

#include "os/os.h"

/* NOLINTBEGIN(misc-no-recursion): the depth is the tree's height, 45 at most. */

static int32_t height(const struct span *span)
{
    return span ? span->height : 0;
}

static struct span *refresh(struct span *span)
{
    const struct span *const left = span->child[0], *const right = span->child[1];
    span->height = 1 + MAX(height(left), height(right));
    span->lowest = left ? left->lowest : span->start;
    span->highest = right ? right->highest : span->end;
    const uint32_t before = left ? MAX(left->widest_gap, span->start - left->highest) : 0;
    const uint32_t after = right ? MAX(right->widest_gap, right->lowest - span->end) : 0;
    span->widest_gap = MAX(before, after);
    return span;
}

/* Lifts the child on that side. */
static struct span *rotate(struct span *span, int side)
{
    struct span *const lifted = span->child[side];
    span->child[side] = lifted->child[!side];
    lifted->child[!side] = refresh(span);
    return refresh(lifted);
}

static struct span *balance(struct span *span)
{
    const int side = height(span->child[1]) > height(span->child[0]);
    struct span *const heavy = span->child[side];
    if (!heavy || heavy->height - height(span->child[!side]) < 2)
        return refresh(span);
    if (height(heavy->child[!side]) > height(heavy->child[side]))
        span->child[side] = rotate(heavy, !side);
    return rotate(span, side);
}

static struct span *insert(struct span *root, struct span *span)
{
    if (!root)
        return refresh(span);
    const int side = span->start > root->start;
    root->child[side] = insert(root->child[side], span);
    return balance(root);
}

void tree_insert(struct tree *tree, struct span *span)
{
    span->child[0] = span->child[1] = NULL;
    tree->root = insert(tree->root, span);
}

static struct span *without(struct span *root, const struct span *span)
{
    if (root != span) {
        const int side = span->start > root->start;
        root->child[side] = without(root->child[side], span);
        return balance(root);
    }
    struct span *successor = root->child[1];
    if (!successor)
        return root->child[0];
    while (successor->child[0])
        successor = successor->child[0];
    successor->child[1] = without(root->child[1], successor);
    successor->child[0] = root->child[0];
    return balance(successor);
}

void tree_remove(struct tree *tree, struct span *span)
{
    tree->root = without(tree->root, span);
}

struct span *tree_find(const struct tree *tree, uint32_t point)
{
    struct span *found = NULL;
    for (struct span *span = tree->root; span; span = span->child[span->end <= point]) {
        if (span->end > point)
            found = span;
    }
    return found;
}

/* The subtree is all that lies in [from, to). */
static uint32_t find_gap(const struct span *span, uint32_t from, uint32_t to, uint32_t size,
                         uint32_t alignment)
{
    if (!span) {
        const uint64_t start = align_up(from, alignment);
        return start + size <= to ? (uint32_t)start : TREE_NO_GAP;
    }
    if (span->widest_gap < size && span->lowest - from < size && to - span->highest < size)
        return TREE_NO_GAP;
    const uint32_t found = find_gap(span->child[0], from, span->start, size, alignment);
    return found != TREE_NO_GAP ? found : find_gap(span->child[1], span->end, to, size, alignment);
}

/* NOLINTEND(misc-no-recursion) */

uint32_t tree_find_gap(const struct tree *tree, uint32_t size, uint32_t alignment, uint32_t limit)
{
    return find_gap(tree->root, 0, limit, size, alignment);
}

struct span tree_widest_gap(const struct tree *tree, uint32_t limit)
{
    const struct span *const root = tree->root;
    const uint32_t width =
        root ? MAX(root->widest_gap, MAX(root->lowest, limit - root->highest)) : limit;
    const uint32_t start = tree_find_gap(tree, width, 1, limit);
    return (struct span){.start = start, .end = start + width};
}
