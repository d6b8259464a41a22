/* An AVL tree of disjoint spans that also finds the gaps between them in logarithmic time. It
 * allocates nothing and takes no lock. */
#ifndef USERSWAP_PAGER_SPACE_TREE_H
#define USERSWAP_PAGER_SPACE_TREE_H

#include <stdint.h>

#define TREE_NO_GAP UINT32_MAX

/* The caller sets the first two, and leaves them alone while the span is in a tree. */
struct span {
    uint32_t start, end;
    uint32_t lowest, highest, widest_gap; /* over the subtree */
    int32_t height;
    struct span *child[2];
};

struct tree {
    struct span *root;
};

void tree_insert(struct tree *tree, struct span *span);
void tree_remove(struct tree *tree, struct span *span);

/* The first span that ends after `point`, or NULL. */
struct span *tree_find(const struct tree *tree, uint32_t point);

/* The lowest multiple of `alignment` (a power of two) where `size` is free below `limit`. */
uint32_t tree_find_gap(const struct tree *tree, uint32_t size, uint32_t alignment, uint32_t limit);

/* The widest gap below `limit`, as the start and end of the result. */
struct span tree_widest_gap(const struct tree *tree, uint32_t limit);

#endif
