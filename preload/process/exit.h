/* The end of a process. */
#ifndef USERSWAP_PRELOAD_PROCESS_EXIT_H
#define USERSWAP_PRELOAD_PROCESS_EXIT_H

/* What has to be done before exit_group. */
void exit_prepare(void);

#endif
