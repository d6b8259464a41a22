/* Explaining a kill for lack of memory. The culprit may never load the library, and may have
 * replaced the only process that did, so this takes a process of its own. */
#ifndef USERSWAP_CLI_WATCH_WATCH_H
#define USERSWAP_CLI_WATCH_WATCH_H

/* If a cgroup limits memory, starts a process that lives as long as the caller, across its exec.
 * It warns once when memory that cannot be paged nears the limit, and once if the kernel kills. */
void watch_start(void);

#endif
