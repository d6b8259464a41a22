/* What a region can be. */
#ifndef USERSWAP_PAGER_SPACE_KINDS_H
#define USERSWAP_PAGER_SPACE_KINDS_H

enum region_kind {
    REGION_MMAP,    /* plain pages; neighbours merge */
    REGION_API,     /* the next three are blocks that remember their extent */
    REGION_MALLOC,  /* one large allocation */
    REGION_HEAP,    /* chunks of the small-object heap */
    REGION_FOREIGN, /* in the arena, but the kernel's: see pager_cede */
};

enum region_trait {
    TRAIT_LOCKED = 1,     /* resident and locked in the kernel too; not inherited by a child */
    TRAIT_STACK = 2,      /* resident and writable, so that it never faults */
    TRAIT_DONTFORK = 4,   /* a child has no such region */
    TRAIT_WIPEONFORK = 8, /* a child sees zeros */
    /* The shim's own notes. A guard marker of the program's is a closed page with this trait... */
    TRAIT_MARKED = 16,
    TRAIT_MARKED_PROT = 32, /* ...and the protection to go back to, times this */
};

#endif
