/* Says so if the filter is about to cost a program its privileges. The strings are pinned.
 * Async-signal-safe; errno is left alone. */
#ifndef USERSWAP_PRELOAD_PROCESS_PRIVILEGE_H
#define USERSWAP_PRELOAD_PROCESS_PRIVILEGE_H

/* As execveat names a file. */
void privilege_check(int directory, const char *path);

/* As execvp does. */
void privilege_check_in_path(const char *file);

#endif
